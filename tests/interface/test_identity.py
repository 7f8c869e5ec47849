"""Rows and columns are known by what they hold and are called, whatever holds them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse

import postodds as po
from support.shared import ROOT

TABLE = po.read_table(ROOT / "tests" / "cases" / "formula" / "d.csv")
NEW = po.read_table(ROOT / "tests" / "cases" / "formula" / "new.csv")
ROWS = TABLE[:30].assign(t=TABLE.w > 1.5, z=TABLE.z.mask(TABLE.index == 4))
LATER = TABLE[30:36].assign(t=TABLE.w > 1.5).drop(columns="y")


def encoded(table):
    """With the text as a dictionary, whose levels are in the order of the rows."""
    columns = {name: pa.array(column, from_pandas=True) for name, column in table.items()}
    return pa.table({k: v.dictionary_encode() if k == "c" else v for k, v in columns.items()})


HOLDERS = {
    "pandas": lambda t: t,
    "new index": lambda t: t.reset_index(drop=True),
    "one label": lambda t: t.set_axis(["a"] * len(t)),
    "two levels": lambda t: t.set_axis(pd.MultiIndex.from_arrays([t.index % 2, t.index])),
    "nullable": lambda t: t.convert_dtypes(),
    "arrow-backed": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda t: t.astype({"c": "category"}) if "c" in t else t,
    "polars": pl.from_pandas,
    "polars categorical": lambda t: pl.from_pandas(t).cast({pl.String: pl.Categorical}),
    "arrow": lambda t: pa.Table.from_pandas(t, preserve_index=False),
    "arrow with an index": pa.Table.from_pandas,
    "arrow dictionary": encoded,
    "records": lambda t: t.to_records(index=False),
    "dict": lambda t: t.to_dict("list"),
}
# With the variances given, the exact answer needs no quadrature, and is quick.
SPIKE = po.SpikeSlab(effect_variance=1, residual_variance=1)
QUESTIONS = {
    "sign": lambda *model: po.SignTest(*model, tau=1),
    "conjugate": lambda *model: po.Regression(*model, prior="zellner"),
    "ridge": lambda *model: po.Regression(*model, prior="ridge"),
    "spike-slab": lambda *model: po.Regression(*model, prior=SPIKE, standardize=True),
    "selection": po.Selection,
}
MODELS = {
    "dot": lambda rows, hold: ("y ~ .", hold(rows)),
    "formula": lambda rows, hold: ("y ~ c + t + I(x - mean(x)) + scale(z) + offset(w)", hold(rows)),
    "y and x": lambda rows, hold: (rows.y.to_numpy(), hold(rows.drop(columns="y"))),
}


@st.composite
def rearranged(draw, table):
    rows, columns = (draw(st.permutations(labels.tolist())) for labels in table.axes)
    return table.loc[rows, columns], HOLDERS[draw(st.sampled_from(list(HOLDERS)))]


def answers(result, new):
    if not hasattr(result, "predict"):
        return [pd.DataFrame([result.p_null])]
    return [result.table.sort_index(), result.predict(new).reset_index(drop=True)]


@pytest.mark.filterwarnings("ignore:The prior inflates")
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_order_index_and_library_change_no_answer_and_no_prediction(question, model):
    original = question(*model(ROWS, HOLDERS["pandas"])).exact()

    @settings(max_examples=5, phases=[Phase.generate])
    @given(rearranged(ROWS), rearranged(LATER))
    def holds(data, new):
        found = answers(question(*model(*data)).exact(), new[1](new[0]))
        for ours, expected in zip(found, answers(original, new[0]), strict=True):
            pd.testing.assert_frame_equal(ours, expected, rtol=1e-7, atol=1e-9)

    holds()


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_holder_gives_the_same_coefficients_and_predictions(model, hold):
    expected = po.Regression(*model(ROWS, HOLDERS["pandas"])).exact()
    found = po.Regression(*model(ROWS.sort_values("c", ascending=False), hold)).exact()
    pd.testing.assert_series_equal(found.mean, expected.mean)
    np.testing.assert_allclose(found.predict(hold(LATER.iloc[:, ::-1])), expected.predict(LATER))


@pytest.mark.parametrize(
    "hold",
    [
        *HOLDERS.values(),
        lambda t: t.to_dict("records"),
        lambda t: list(t.itertuples()),
    ],
)
def test_new_rows_are_matched_by_name(hold):
    result = po.Regression("y ~ x + z", TABLE).exact()
    found = result.predict(hold(NEW[["z", "x"]]))["mean"]
    np.testing.assert_allclose(found, [2.263, -0.098], atol=5e-4)
    with pytest.raises(po.InputError, match="no column 'x'"):
        result.predict(hold(NEW[["z", "w"]]))


def test_one_named_row_or_column_is_matched_by_name():
    result, rows = po.Regression("y ~ x + z", TABLE).exact(), NEW[["z", "x"]]
    for row in (rows.iloc[0], rows.to_records()[0], next(rows.itertuples())):
        assert result.predict(row)["mean"].item() == pytest.approx(2.263, abs=5e-4)
    result = po.Regression("y ~ x", TABLE).exact()
    np.testing.assert_allclose(result.predict(pl.Series("x", NEW.x)), result.predict(NEW))
    with pytest.raises(po.InputError, match="no column 'x'"):
        result.predict(pl.Series("z", NEW.z))


def test_numbered_columns_go_by_their_numbers():
    x = pd.DataFrame(TABLE[["x", "z", "w"]].to_numpy())
    result = po.Regression(TABLE.y, x).exact()
    for new in (x.iloc[:, ::-1], x[[1, 0, 2]]):
        np.testing.assert_allclose(result.predict(new), result.predict())
        np.testing.assert_allclose(result.predict(new.iloc[0]), result.predict()[:1])


def test_numbers_that_could_be_names_or_places_get_a_warning():
    x = pd.DataFrame(TABLE[["x", "z"]].to_numpy())
    result = po.Regression(TABLE.y, x.iloc[:, ::-1]).exact()
    with pytest.warns(po.InputWarning, match="0 for 'x1'"):
        np.testing.assert_allclose(result.predict(x), result.predict())


def test_labelled_weights_of_new_rows_go_by_their_labels():
    result = po.Regression("y ~ x", TABLE).exact()
    expected = result.predict(NEW, weights=NEW.w.to_numpy())
    pd.testing.assert_frame_equal(result.predict(NEW, weights=NEW.w[::-1]), expected)


@pytest.mark.parametrize("hold", [pl.from_pandas, pa.Table.from_pandas])
def test_y_and_x_keep_their_names(hold):
    y = pl.Series("yield", TABLE.y)
    found = po.Regression(y, hold(TABLE[["z", "c"]])).exact()
    assert found.to_dict()["response"] == "yield"
    pd.testing.assert_series_equal(found.mean, po.Regression("y ~ z + c", TABLE).exact().mean)


def test_a_chosen_order_of_levels_is_kept():
    chosen = TABLE.assign(c=pd.Categorical(TABLE.c, ["w", "v", "u"]))
    enum = pl.from_pandas(TABLE).cast({"c": pl.Enum(["w", "v", "u"])})
    for data in (chosen, pa.Table.from_pandas(chosen), enum):
        assert list(po.Regression("y ~ c", data).exact().mean.index[1:]) == ["c[T.v]", "c[T.u]"]


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.dok_array])
def test_a_sparse_matrix_is_its_dense_twin(kind):
    x = TABLE[["x", "z", "w"]].to_numpy().clip(0.8) - 0.8
    found, expected = (po.Regression(TABLE.y, given).exact() for given in (kind(x), x))
    pd.testing.assert_frame_equal(found.table, expected.table)
    pd.testing.assert_frame_equal(found.predict(kind(x[:5])), expected.predict(x[:5]))


def test_a_sparse_matrix_too_large_to_write_out_is_refused():
    with pytest.raises(po.InputError, match=r"sparse matrix .* GB"):
        po.Regression(np.zeros(10**6), sparse.coo_array((10**6, 10**7)), prior="ridge")


def test_a_masked_value_in_a_new_row_is_missing():
    result = po.Regression("y ~ x", TABLE).exact()
    with pytest.warns(po.InputWarning, match="1 new row"):
        found = result.predict(np.ma.masked_equal([1, -9], -9))
    assert found["mean"].isna().tolist() == [False, True]
