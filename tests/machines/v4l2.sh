#!/usr/bin/env bash
# Try rtfilter on real drivers: Debian's kernel under qemu, with vivid as a camera and v4l2loopback as the virtual one.
# Usage: tests/machines/v4l2.sh PYTHON, with rtfilter and its test extra installed for that Python. It needs
#   apt install qemu-system-x86 linux-image-amd64 linux-headers-amd64 v4l2loopback-dkms busybox-static cpio kmod
set -euo pipefail
python=$(realpath --no-symlinks "$1")
here=$(dirname "$(realpath "$0")")
kernel=$(find /boot -name 'vmlinuz-*' | sort -V | tail -1)
version=${kernel#/boot/vmlinuz-}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Emulation would compile for many minutes, so the kernels are compiled here, for the processor that it emulates.
export NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES=""
NUMBA_CACHE_DIR=$work/cache "$python" -c "
from rtfilter.live.filtering import prepared
from rtfilter.options.common import FilterConfig
for brighten in (0, 'auto'):
    prepared(FilterConfig(brighten=brighten))"

mkdir -p "$work/boot/"{bin,host,modules}
cp /bin/busybox "$work/boot/bin/"
modules=$(modprobe --show-depends --all --set-version "$version" virtio_pci 9pnet_virtio 9p vivid v4l2loopback |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }')
# shellcheck disable=SC2086
cp $modules "$work/boot/modules/"
cat >"$work/boot/init" <<END
#!/bin/busybox sh
/bin/busybox --install /bin
for module in $(for module in $modules; do basename "$module" .ko; done | xargs); do
    case \$module in
        vivid) options="node_types=0x1 vid_cap_nr=1" ;;
        v4l2loopback) options="video_nr=0 exclusive_caps=1 card_label=rtfilter" ;;
        *) options= ;;
    esac
    insmod /modules/\$module.ko \$options
done
mount -t 9p -o ro,trans=virtio,msize=512000,cache=loose host /host
mount -t proc proc /host/proc; mount -t sysfs sys /host/sys; mount -t devtmpfs dev /host/dev; mount -t tmpfs run /host/run
cp -a /host$work/cache /host/run/
/bin/busybox ip link set lo up
export TMPDIR=/run OPENCV_LOG_LEVEL=SILENT NUMBA_CACHE_DIR=/run/cache NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES=
chroot /host "$python" "$here/v4l2_guest.py"
chroot /host "$python" "$here/v4l2_guest_service.py"
poweroff -f
END
chmod +x "$work/boot/init"
(cd "$work/boot" && find . | cpio --quiet -o -H newc) >"$work/initrd"

qemu-system-x86_64 -accel tcg -cpu Nehalem -m 2G -nic none -nographic -no-reboot -kernel "$kernel" -initrd "$work/initrd" \
    -append "console=ttyS0 quiet panic=-1" \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap </dev/null | tee "$work/log"
grep -q "All three hold" "$work/log"
grep -q "The service holds" "$work/log"
