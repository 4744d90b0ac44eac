"""Models with many series take short cuts, which must not change their results."""

import numpy as np
import pandas as pd
import pytest

import fiml

COUNT = 45


@pytest.mark.parametrize("selection", ["", "weights: w"])
def test_default_instruments_act_as_the_same_ones_listed(selection):
    rng = np.random.default_rng(0)
    names = [f"x{k}" for k in range(COUNT)]
    data = pd.DataFrame(rng.normal(size=(200, COUNT)), pd.RangeIndex(1801, 2001), names)
    data["x1"] = data.x0.shift(fill_value=0.0)  # So the lag of x0 adds nothing.
    data["w"] = rng.uniform(0.5, 2, 200)
    errors = rng.normal(size=(2, 200))
    data["z"] = 0.2 * data[names].sum(axis=1) + errors[0] + errors[1]
    data["y"] = 1 + 0.5 * data.z + data.x0 + errors[0]
    text = f"""
        parameters a b c d {" ".join(f"g{name}" for name in names)}
        equation y: y = a + b*z + c*x0
        equation z: z = d + {" + ".join(f"g{name}*{name}" for name in names)}
        errors y: ar(1)
        {selection}
    """
    listed = f"instruments y: 1, {', '.join(names)}, y(-1), z(-1)"
    found = fiml.Model(text).fit(data, "2sls")
    expected = fiml.Model(text + listed).fit(data, "2sls")
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-7)


def test_many_columns_are_picked_out_of_a_frame_that_has_text():
    names = [f"x{k}" for k in range(60)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 61)), columns=[*names, "y"])
    model = fiml.Model(
        f"parameters {' '.join(f'b{x}' for x in names)}\n"
        f"equation y: y = {' + '.join(f'b{x}*{x}' for x in names)}"
    )
    found = model.fit(data.assign(note="text").iloc[:, ::-1], "ols")
    np.testing.assert_allclose(found.params, np.linalg.lstsq(data[names], data.y, None)[0])
