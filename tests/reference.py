"""Plain NumPy renderings of the papers' equations. They share no code with the package."""

from functools import cache

import numpy as np
from skimage import data


def psnr(result, truth, peak=255):
    error = np.mean((np.asarray(result, float) - truth) ** 2)
    return 10 * np.log10(peak**2 / max(error, 1e-20))


def luma(image):
    return image @ [0.299, 0.587, 0.114] if image.ndim == 3 else image.astype(float)


_astronaut = cache(data.astronaut)


def portrait():
    """A sharp 240x240 RGB photo that no model was fitted on."""
    return _astronaut()[20:260, 100:340].copy()


def sensor_weights(name, distance, factor):
    """The normalised weights of fine pixels at `distance` from a coarse pixel's centre."""
    r = np.abs(distance) / factor
    if name == "box":
        weights = np.clip(factor / 2 + 0.5 - np.abs(distance), 0, 1)
    elif name == "gaussian":
        weights = np.exp(-2 * r**2)
    elif name == "lanczos":
        weights = np.sinc(r) * np.sinc(r / 3) * (r < 3)
    else:
        r = r * factor if name == "point" else r
        far = -0.5 * (r - 1) * (r - 2) ** 2 * (r < 2)
        weights = np.where(r < 1, 1.5 * r**3 - 2.5 * r**2 + 1, far)
    return weights / weights.sum(axis=-1, keepdims=True)


def reduce(image, shape, name):
    """What a sensor records of `image` on a grid of `shape`, with mirrored borders."""
    result = image.astype(float)
    for axis, coarse in enumerate(shape):
        fine = image.shape[axis]
        factor, reach = fine / coarse, 4 * fine // coarse + 4
        centres = (np.arange(coarse) + 0.5) * factor - 0.5
        weights = sensor_weights(name, np.arange(-reach, fine + reach) - centres[:, None], factor)
        mirrored = result.take(np.pad(np.arange(fine), reach, "symmetric"), axis)
        result = np.moveaxis(np.tensordot(weights, mirrored, (1, axis)), 0, axis)
    return result


def recorded(image, factor, name="bicubic"):
    """`image` as an 8-bit camera of `factor` times less resolution gives it."""
    shape = [round(side / factor) for side in image.shape[:2]]
    return np.clip(np.rint(reduce(image, shape, name)), 0, 255).astype(np.uint8)


def aqua(coarse, estimate, name, shifts, sigma, ridge, noise, decimated=False):
    """One pass of Muresan and Parks, a class for each input pixel, with the matrices written out.

    `shifts` has the training patches' shifts along each axis. Returns the optimal recovery, and
    F(y)^2 and |u|^2 of equation 13, each averaged over the overlapping patches.
    """
    factors = np.divide(estimate.shape, coarse.shape)
    border = 80
    source = np.pad(coarse if decimated else estimate, border, "symmetric").astype(float)
    observed = np.pad(coarse, border, "symmetric").astype(float)
    sums = np.zeros((3, *np.add(estimate.shape, 2 * border)))
    for pixel in np.ndindex(*np.add(coarse.shape, 2)):
        places, measures, blends, origins = [], [], [], []
        for index, factor in zip(np.subtract(pixel, 1), factors, strict=True):
            centre = (index + 0.5) * factor - 0.5
            place = np.arange(int(centre - 3 * factor) - 1, int(centre + 3 * factor) + 3)
            neighbours = centre + factor * np.array([[-1], [0], [1]])
            measures.append(sensor_weights(name, place - neighbours, factor))
            t = np.abs(place - centre) / factor
            blends.append(np.where(t < 0.5, 0.75 - t**2, np.maximum(1.5 - t, 0) ** 2 / 2))
            places.append(place + border)
            origins.append(index - int(np.floor(centre + 0.5)) if decimated else 0)
        A = np.kron(*measures)  # The known functionals.
        shares = np.outer(
            *(np.exp(-0.5 * (d / f / sigma) ** 2) for d, f in zip(shifts, factors, strict=True))
        ).ravel()
        S = np.array(  # Equations 5 and 6: the training patches as columns.
            [
                source[np.ix_(places[0] + origins[0] + dy, places[1] + origins[1] + dx)].ravel()
                for dy in shifts[0]
                for dx in shifts[1]
            ]
        ).T
        S = (S - (A @ S).mean(axis=0)) * np.sqrt(shares / shares.sum())
        row, column = np.add(pixel, border - 2)
        f = observed[row : row + 3, column : column + 3].ravel()
        representers = S @ (S.T @ A.T)  # Equation 15, with the inverse of Q being S S'.
        gram = A @ representers
        gram += (ridge * np.trace(gram) / 9 + noise) * np.eye(9)
        c = np.linalg.solve(gram, f - f.mean())  # Equation 19.
        u = representers @ c + f.mean()  # Equation 16.
        explained = np.sum(representers.T * np.linalg.solve(gram, representers.T), axis=0)
        blend = np.outer(*blends)
        for k, values in enumerate((u, np.sum(S * S, axis=1) - explained, c @ gram @ c + 0 * u)):
            sums[k][np.ix_(*places)] += blend * values.reshape(blend.shape)
    return sums[:, border:-border, border:-border]
