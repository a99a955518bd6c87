"""Work out which axis of an array is time, and which holds the channels."""

from typing import Any, NamedTuple

from rtfilter.core import ambiguity
from rtfilter.core.images import MAX_INTERLEAVED
from rtfilter.core.rasters import Axis, axis_number

TIME_NAMES = ("time", "t", "frame", "frames")
CHANNEL_NAMES = ("channel", "channels", "c", "band", "bands", "rgb", "rgba", "colour", "color")


class Axes(NamedTuple):
    """The indices of an array's time axis and channel axis, each None if it has no such axis."""

    time: int | None
    channel: int | None

    @property
    def channel_in_frame(self) -> int | None:
        """The index of the channel axis in a single frame, which lacks the time axis."""
        after_time = self.channel is not None and self.time is not None and self.channel > self.time
        return None if self.channel is None else self.channel - after_time


def find_axes(array: Any, time_axis: Axis | None, channel_axis: Axis | None) -> Axes:
    """Return the array's time and channel axes: as given, or else by their xarray names, or else from the shape."""
    time = None if time_axis is None else axis_number(array, time_axis, "time_axis")
    channel = None if channel_axis is None else axis_number(array, channel_axis, "channel_axis")
    if time is not None and time == channel:
        raise ValueError(f"time_axis={time_axis!r} and channel_axis={channel_axis!r} are the same axis")
    time = _named(array, TIME_NAMES, channel) if time is None else time
    channel = _named(array, CHANNEL_NAMES, time) if channel is None else channel

    shape = tuple(array.shape)
    free = [axis for axis in range(len(shape)) if axis not in (time, channel)]
    if len(free) > 2 and channel is None and shape[free[-1]] <= MAX_INTERLEAVED:
        channel = free.pop()
    if len(free) == 3 and time is None:
        if channel is None:
            ambiguity.warn(
                f"the shape {shape} is read as {shape[0]} frames. Pass time_axis=0 to confirm, or channel_axis=0 "
                "or -1 if it is one image with many channels"
            )
        time = free.pop(0)
    if len(free) == 3 and channel is None:
        raise ValueError(f"cannot tell which axis of the shape {shape} holds the channels; pass channel_axis")
    if len(free) != 2 or 0 in shape:
        raise ValueError(
            f"cannot tell the axes of the shape {shape}: beside height and width there may be one time_axis and "
            "one channel_axis, and none may be empty. Name them, and loop over any others"
        )
    return Axes(time, channel)


def _named(array: Any, names: tuple[str, ...], taken: int | None) -> int | None:
    """Return the first axis, other than `taken`, whose xarray name is one of `names`, or None."""
    dims = getattr(array, "dims", ()) if array.ndim > 2 else ()
    return next((axis for axis, name in enumerate(dims) if str(name).lower() in names and axis != taken), None)
