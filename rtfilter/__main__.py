import sys

from rtfilter.cli.main import main

sys.exit(main())
