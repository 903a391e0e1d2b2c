"""The steps of the G2P network that lie between its matrix products. NumPy is slower at them."""

import numpy as np

from streamdp.kernels.compiling import Floats, vector_kernel

_HALF, _LIMIT = np.float32(0.5), np.float32(6.0)
# Lambert's continued fraction for tanh, cut after ten terms, as a ratio of polynomials in x².
_ABOVE = tuple(np.array([55, 25740, 2837835, 91891800, 654729075], np.float32))
_BELOW = tuple(np.array([1, 1485, 315315, 18918900, 310134825, 654729075], np.float32))


@vector_kernel
def _tanh(x: np.float32) -> np.float32:
    """To within 2e-5. Unlike the library's function, it lets a loop use the vector units."""
    x = min(max(x, -_LIMIT), _LIMIT)
    s, a, b = x * x, _ABOVE, _BELOW
    above = (((a[0] * s + a[1]) * s + a[2]) * s + a[3]) * s + a[4]
    below = ((((b[0] * s + b[1]) * s + b[2]) * s + b[3]) * s + b[4]) * s + b[5]
    return x * above / below


@vector_kernel
def update_gru(inputs: Floats, recurrent: Floats, bias: Floats, state: Floats, out: Floats) -> None:
    """One step, from the projected inputs and state. Each holds the gates update, reset and new,
    and `bias` has a row for each gate of each."""
    width = state.shape[1]
    for word in range(len(state)):
        x, h = inputs[word], recurrent[word]
        x_reset, x_new, h_reset, h_new = x[width:], x[2 * width :], h[width:], h[2 * width :]
        for i in range(width):
            update = _HALF + _HALF * _tanh(_HALF * (x[i] + h[i] + bias[0, i] + bias[3, i]))
            reset = _HALF + _HALF * _tanh(
                _HALF * (x_reset[i] + h_reset[i] + bias[1, i] + bias[4, i])
            )
            new = _tanh(x_new[i] + bias[2, i] + reset * (h_new[i] + bias[5, i]))
            out[word, i] = new + update * (state[word, i] - new)


@vector_kernel
def attention_energy(
    nearby: Floats, keys: Floats, query: Floats, weight: Floats, out: Floats
) -> None:
    """How well each letter of each word answers the word's query."""
    for word in range(out.shape[0]):
        for at in range(out.shape[1]):
            total = np.float32(0)
            for i in range(len(weight)):
                total += weight[i] * _tanh(nearby[word, at, i] + keys[word, at, i] + query[word, i])
            out[word, at] = total
