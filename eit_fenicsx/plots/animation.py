"""A recording's conductivity as a GIF. The figure is drawn once, and each frame recolours it."""

import numpy as np
import PIL.Image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import GifImagePlugin, ImageDraw

from eit_fenicsx.plots.image import Scale, blank_figure, choose_sections, frame_label, opacity
from eit_fenicsx.plots.section import SlicePlane
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.images.cell_image import is_segmented, sample_pixels
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.storage.atomic import PathLike, replacing

# Of a GIF's 256 colours, so many show values. The number is odd, so that one of them is zero's.
_SHADES = 127
# Without a frame rate each frame shows for the first, and viewers show none for under the second.
_MILLISECONDS, _FASTEST = 50, 20
_DPI = 80


def write_gif(
    path: PathLike, image: Image, fade: bool = False, sections: list[SlicePlane] | None = None
) -> None:
    scale, section = Scale.of(image), (sections or choose_sections(image))[0]
    figure = blank_figure(image, [scale], [section], fade)[0]
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    drawn = np.asarray(canvas.buffer_rgba())[..., :3]
    still = PIL.Image.fromarray(drawn).quantize(256 - _SHADES, dither=PIL.Image.Dither.NONE)
    shades = scale.colours.cmap(np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
    palette = shades.tobytes() + bytes(still.getpalette() or ())
    indices, blank = np.asarray(still) + np.uint8(_SHADES), drawn.min(axis=2) > 250

    row, column = np.nonzero(blank)
    centres = np.c_[column + 0.5, len(drawn) - row - 0.5]
    points = section.points(figure.axes[0].transData.inverted().transform(centres), image.mesh.dim)
    raster = Raster.at(image.mesh, image.setup, points)
    body = row[raster.inside], column[raster.inside]
    raster = Raster(*(array[raster.inside] for array in raster))  # type: ignore[arg-type]
    ink = int(indices.flat[drawn.sum(axis=2).argmin()])

    duration = max(1000 / image.frame_rate, _FASTEST) if image.frame_rate else _MILLISECONDS
    with replacing(path) as scratch, scratch.open("wb") as stream:
        for number, frame in enumerate(image, start=1):
            values = (scale.factor * sample_pixels(frame, raster)).real
            if fade and not is_segmented(image):  # the palette has no tints, so the change shrinks
                change = (scale.factor * frame.change[raster.cells]).real
                values -= (1 - opacity(frame, scale, raster)) * change
            share = np.ma.filled(scale.colours.norm(np.nan_to_num(values)), 0)
            share = share if not is_segmented(image) else share / 2
            indices[body] = np.round((_SHADES - 1) * np.clip(share, 0, 1))
            picture = PIL.Image.fromarray(indices.copy())
            picture.putpalette(palette)
            if len(image) > 1:
                lost = " is missing" if np.isnan(values).all() else ""
                ImageDraw.Draw(picture).text(
                    (8, len(drawn) - 18), frame_label(image, number - 1) + lost, ink
                )
            # Pillow's own `save` would hold every frame in memory.
            if number == 1:
                stream.writelines(GifImagePlugin.getheader(picture, info={"loop": 0})[0])
            parts = GifImagePlugin.getdata(picture, duration=duration)
            stream.writelines(parts)
            parts.clear()
        stream.write(b";")
