"""Every key of a config, with its range, default and help."""

from typing import Annotated, Literal

from pydantic import Field

from upscale.core.options import AnyCase, Options
from upscale.core.sensor import Sensor


class Initial(Options):
    """The initial estimate: a linear scheme. With no later stage it is the result."""

    kernel: str = "condat3"
    """A kernel's name, or the path of a file made by `upscale fit kernel`."""
    shift: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    """The shift of `shifted-linear`, in pixels. Unset, it is the optimal one."""
    deblur: bool = True
    """Design the prefilter for the sensor, to undo its blur as far as the noise allows."""


class Learned(Options):
    """AQua with classes that were fitted to other images."""

    bank: str = "photo"
    """A shipped bank's name, or the path of a file made by `upscale fit classes`."""
    passes: Annotated[int, Field(ge=1, le=32)] | None = None
    """How many of the bank's passes the first doubling takes. Unset, all of them."""
    later_passes: Annotated[int, Field(ge=0, le=32)] | None = None
    """How many passes chroma takes, and each step beyond twice the size. With 0, such steps
    are linear."""
    grain: Annotated[float, Field(ge=0, le=1)] = 0.2
    """The share of removed noise that is put back, so that skin and foliage keep a texture."""
    orientations: Literal[1, 2, 4, 8] = 1
    """How many flips and quarter turns are recovered and averaged, with a bank of version 1."""


class Local(Options):
    """AQua with classes from each pixel's own neighbourhood."""

    passes: Annotated[int, Field(ge=1, le=10)] = 4
    """How often the classes are estimated and the image recovered. The paper counts one less."""
    patches: Annotated[Literal["interpolated", "decimated"], AnyCase] = "interpolated"
    """Where the first pass's training patches come from: the estimate, or (without `learned`) the
    input."""
    functionals: Annotated[Literal["averages", "samples"], AnyCase] = "averages"
    """Whether an input pixel is the sensor's average, or a plain sample of the result."""
    window: Annotated[float, Field(ge=0.3, le=2)] = 0.9
    """The standard deviation of the training window, in input pixels."""
    ridge: Annotated[float, Field(ge=1e-5, le=1)] = 1e-3
    """The share of the Gram matrix's mean diagonal that is added to its diagonal."""


class Neural(Options):
    """A neural upscaler of the user's, whose fine detail is added to the result."""

    model: str | None = None
    """The path of an ONNX file, or of ncnn's `.param` file with its `.bin` beside it."""
    freedom: Annotated[float, Field(ge=0, le=1)] = 0.5
    """From 0 for the result without the network to 1 for the network's own. Up to 0.5, no pixel
    leaves the error bound and no area changes colour."""


class Stack(Options):
    """How `upscale stack` registers and merges frames."""

    motion: Annotated[Literal["local", "global"], AnyCase] = "local"
    """The motion model: `global` moves a frame as a whole; `local` also follows its parts."""
    exposure: bool = True
    """Match each frame's brightness and colour to the reference's."""
    rounds: Annotated[int, Field(ge=1, le=8)] = 3
    """How often the frames are weighed against the estimate, and it is recovered from them."""


class Config(Options):
    """The settings of every stage of an enlargement."""

    sensor: Sensor = Sensor()
    """What one input pixel measured: a name, a sensor file's path, or these keys."""
    deblur: bool = False
    """Find each photo's shake or defocus, and undo it. A photo that is sharp, or whose blur cannot
    be found, comes out as without this. It needs `learned`."""
    sharpness: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The contrast of fine detail: above 1 crisper than the sensor calls for, below 1 softer."""
    denoise: Annotated[float, Field(ge=0, le=4)] = 1.0
    """The strength of noise removal: above 1 more than the sensor calls for, and below 1 less."""
    crispness: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The look, from 0 for the likeliest picture to 1 for the crispest: steep edges, and clean
    flat areas. It needs `learned`."""
    steadiness: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The strength of a video's temporal noise filter. At 0, each frame stands alone."""
    initial: Initial = Initial()
    """The initial estimate. Learned classes make their own, unless one side shrinks."""
    learned: Learned | None = None
    """Recovery with learned classes; null leaves it out."""
    local: Local | None = None
    """Recovery with local classes; null leaves it out. After `learned`, it is used only where it
    does better."""
    network: Neural = Neural()
    """A neural upscaler of the user's, which makes up fine detail."""
    stack: Stack = Stack()
    """How `upscale stack` registers and merges frames."""
    linear_light: bool = False
    """Work on linear light rather than on sRGB-encoded values."""
    clip: bool = True
    """Keep a float result within the input's range. Integers always are."""
    tile: Annotated[int, Field(ge=16, le=4096)] = 384
    """The longest side of a tile, in input pixels."""
