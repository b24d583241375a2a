"""Training a `torch.nn.Module` in place."""

import numpy as np
import pytest
import torch
from scipy.optimize import nnls
from torch import nn
from torch.autograd import forward_ad
from torch.nn.utils import parametrizations

import riemannian_rtr as rtr
from riemannian_rtr.manifolds import Sphere, Stiefel
from riemannian_rtr.torch import minimize

X, Y = map(torch.from_numpy, np.split(np.random.default_rng(0).standard_normal((40, 8)), [2], 1))


@pytest.fixture(autouse=True)
def seeded_layers():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def test_an_orthogonal_layer_solves_procrustes_problem_in_place():
    layer = nn.Linear(2, 6).double()
    weight, storage = layer.weight, layer.weight.data_ptr()
    result = minimize(layer, lambda: ((layer(X) - Y) ** 2).sum(), {"weight": Stiefel(6, 2)}, seed=0)
    u, _, vt = torch.linalg.svd((Y - Y.mean(0)).T @ X, full_matrices=False)
    assert result.status is rtr.Status.CERTIFIED
    torch.testing.assert_close(layer.weight.data, u @ vt, atol=1e-6, rtol=0)
    assert torch.equal(result.point["bias"], layer.bias)
    assert (layer.weight is weight, weight.data_ptr(), weight.grad) == (True, storage, None)


def test_a_closure_for_torch_optim_works_as_it_is():
    layer = nn.Linear(2, 6).double()
    layer.bias.requires_grad_(False)
    held, bias = layer.weight, layer.bias.clone()

    def closure():
        layer.zero_grad()
        loss = ((layer(X) - Y) ** 2).sum() + 3 * (held**2).sum()
        loss.backward()
        return loss

    assert list(minimize(layer, closure, seed=0).point) == ["weight"]
    ridge = torch.linalg.solve(X.T @ X + 3 * torch.eye(2), X.T @ (Y - bias))
    torch.testing.assert_close(layer.weight.data, ridge.T, atol=1e-6, rtol=0)
    assert torch.equal(layer.bias, bias)


def test_rejected_steps_do_not_disturb_the_products_at_the_current_point():
    class Valley(nn.Module):
        def __init__(self):
            super().__init__()
            self.a = nn.Parameter(torch.tensor(-1.2, dtype=torch.float64))
            self.b = nn.Parameter(torch.ones(1, dtype=torch.float64))

    def cost(a, b):
        return (100 * (b - a**2) ** 2 + (1 - a) ** 2).sum()

    module, options = Valley(), {"recycle": False, "seed": 0}
    x0 = module.a.data.clone(), module.b.data.clone()
    plain = rtr.minimize(
        lambda x: cost(*x), rtr.manifolds.Product([rtr.manifolds.Euclidean(1)] * 2), x0, **options
    )
    result = minimize(module, lambda: cost(module.a, module.b), **options)
    assert not all(row.accepted for row in result.history)
    assert [r.cost for r in result.history] == pytest.approx([r.cost for r in plain.history])
    assert (module.a.shape, module.a.item()) == ((), pytest.approx(1))


def test_after_an_exception_the_module_is_at_the_last_good_point():
    net = nn.Sequential(nn.Linear(2, 3), nn.BatchNorm1d(3), nn.Tanh(), nn.Linear(3, 6)).double()
    costs = []

    def loss():
        if len(costs) == 3:
            raise KeyboardInterrupt
        return ((net(X) - Y) ** 2).sum()

    with pytest.raises(KeyboardInterrupt):
        minimize(net, loss, callback=lambda state: costs.append(state.cost), seed=0)
    assert not net[1].running_mean.any()
    assert ((net(X) - Y) ** 2).sum().item() == pytest.approx(costs[-1])


def test_a_bad_argument_is_named_and_the_module_is_left_alone():
    layer = nn.Linear(2, 6)
    before = layer.weight.clone()
    layer.bias.requires_grad_(False)
    for manifolds, message in [
        ({"weights": Stiefel(6, 2)}, "names 'weights', which module lacks. It has .'weight'"),
        ({"bias": Sphere(6)}, "'bias', which is frozen"),
        ({"weight": Stiefel(6, 3)}, "part 'weight' is not on Stiefel.* shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            minimize(layer, layer.weight.sum, manifolds)
    with pytest.raises(ValueError, match=r"bounds names .'bias'., and .'weight'. are trained"):
        minimize(layer, layer.weight.sum, bounds=({"bias": 0}, None))
    assert torch.equal(layer.weight, before)


def test_active_dropout_gets_a_warning():
    net = nn.Sequential(nn.Linear(2, 6), nn.Dropout()).double()
    with pytest.warns(RuntimeWarning, match="dropout in '1'"):
        minimize(net, lambda: (net(X) ** 2).sum(), max_iterations=0)


def trained(module, loss, *manifolds, **options):
    result = minimize(module, loss, *manifolds, seed=0, **options)
    assert result.status is rtr.Status.CERTIFIED, result.message
    return result


def least_squares(inputs=X):
    return float(torch.linalg.lstsq(inputs, Y, driver="gelsd").residuals.sum())


@pytest.mark.parametrize("manifolds", [{}, {"1.weight": Stiefel(6, 2)}])
def test_an_autoencoder_tied_through_storage_finds_the_principal_subspace(manifolds):
    net = nn.Sequential(nn.Linear(6, 2, bias=False), nn.Linear(2, 6, bias=False)).double()
    net[1].weight = nn.Parameter(net[0].weight.t())
    result = trained(net, lambda: ((net(Y) - Y) ** 2).sum(), manifolds)
    assert not result.certificate.approximate
    assert result.cost == pytest.approx(float(torch.linalg.svdvals(Y)[2:].square().sum()))
    assert ((net(Y) - Y) ** 2).sum().item() == pytest.approx(result.cost, rel=1e-13)
    assert net[0].weight.data_ptr() == net[1].weight.data_ptr()


def test_parts_of_one_storage_are_trained_apart_unless_they_overlap():
    flat = torch.zeros(4, dtype=torch.float64)
    parts = nn.ParameterList([flat[::2], flat[1::2], flat[2]])
    trained(parts, lambda: sum(((part - k) ** 2).sum() for k, part in enumerate(parts)))
    np.testing.assert_allclose(flat, [0, 1, 1, 1], atol=1e-6)
    for other in (nn.Parameter(flat[1:3]), nn.Parameter(flat[:1], requires_grad=False)):
        with pytest.raises(ValueError, match="'1' and '0' in the same memory"):
            minimize(nn.ParameterList([flat[:2], other]), flat.sum)


def test_buffers_and_gradients_stay_as_they_were_and_the_loss_is_the_results():
    class Drifting(nn.Linear):
        def forward(self, x):
            self.calls += 1
            self.level, self.cache = 0.5 * self.level + 1, x
            return super().forward(x) * self.ones + self.level * self.calls

    layer = Drifting(2, 6, bias=False).double()
    buffers = {"calls": X.new_zeros(()), "level": X.new_zeros(()), "cache": None}
    buffers["ones"] = X.new_ones(6).expand(40, 6)
    for name, buffer in buffers.items():
        layer.register_buffer(name, buffer)
    gradient = layer.weight.grad = torch.ones_like(layer.weight)

    def loss():
        layer.zero_grad(set_to_none=False)
        return ((layer(X) - 1 - Y) ** 2).sum()

    assert trained(layer, loss).cost == pytest.approx(least_squares())
    assert all(getattr(layer, name) is buffer for name, buffer in buffers.items())
    assert (layer.calls, layer.level, layer.weight.grad is gradient) == (0, 0, True)
    assert gradient.eq(1).all()
    assert loss().item() == pytest.approx(least_squares())


@pytest.mark.parametrize("shape", [(2, 6), (6, 2)])
def test_a_layer_under_pytorchs_orthogonal_reaches_the_nearest_orthogonal_matrix(shape):
    layer, target = (
        parametrizations.orthogonal(nn.Linear(*shape).double()),
        Y[: shape[1], : shape[0]],
    )
    trained(layer, lambda: ((layer.weight - target) ** 2).sum())
    u, _, vt = torch.linalg.svd(target, full_matrices=False)
    torch.testing.assert_close(layer.weight, u @ vt, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "backward",
    [
        lambda loss: (loss.sum().backward(), loss.sum().item())[1],
        lambda loss: (loss.backward(torch.ones_like(loss)), loss.sum())[1],
        pytest.param(
            lambda loss: torch.autograd.backward([loss[:3].sum(), loss[3:].sum()]),
            marks=pytest.mark.skipif(
                "has_torch_function" not in torch.autograd.backward.__code__.co_names,
                reason="this PyTorch lets nothing intercept the function",
            ),
        ),
    ],
)
def test_a_closure_in_chunks_minimizes_all_on_which_it_calls_backward(backward):
    layer = nn.Linear(2, 6, bias=False).double()

    def closure():
        return [backward((layer(X[k::3]) - Y[k::3]) ** 2) for k in range(3)][-1]

    assert trained(layer, closure).cost == pytest.approx(least_squares())


@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*deprecated")
def test_a_scripted_module_with_buffers_is_trained():
    net = torch.jit.script(nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 6)).double())
    result = trained(net, lambda: ((net(X) - Y) ** 2).sum())
    assert result.cost == pytest.approx(least_squares(torch.hstack([X, X[:, :1] ** 0])))
    assert not dict(net.named_buffers())["0.running_mean"].any()


def test_a_sparse_embedding_learns_the_means_of_its_classes():
    table, classes = nn.Embedding(5, 6, sparse=True).double(), torch.arange(40) % 5
    result = trained(table, lambda: ((table(classes) - Y) ** 2).sum())
    assert not result.certificate.approximate
    torch.testing.assert_close(table.weight.data, Y.view(8, 5, 6).mean(0), atol=1e-6, rtol=0)


def test_bounds_on_one_parameter_give_nonnegative_least_squares():
    layer = nn.Linear(6, 1).double()
    result = trained(
        layer, lambda: ((layer(Y) - X[:, :1]) ** 2).sum(), bounds=({"weight": 0}, None)
    )
    weights, _ = nnls(Y - Y.mean(0), X[:, 0] - X[:, 0].mean())
    np.testing.assert_allclose(layer.weight.data[0], weights, atol=1e-6)
    assert result.bound_multipliers.keys() == {"weight", "bias"}


@pytest.mark.parametrize("reads_the_module", [False, True])
def test_a_constraint_may_read_the_point_or_the_module(reads_the_module):
    layer = nn.Linear(6, 1, bias=False).double()
    held = layer.weight

    def length(point):
        return ((held if reads_the_module else point["weight"]) ** 2).sum()

    result = trained(layer, lambda: (layer(Y) ** 2).sum(), constraints=rtr.Constraint(length, 1, 1))
    least = float(torch.linalg.svdvals(Y)[-1] ** 2)
    assert (result.cost, -result.multipliers[0].item()) == pytest.approx((least, least), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (lambda: nn.Linear(6, 2), (6, 2)),
        (lambda: nn.Conv2d(2, 3, 2), (8, 3)),
        (lambda: nn.Conv1d(1, 5, 2), (5, 2)),
    ],
)
def test_a_manifold_fits_a_weight_as_a_matrix_or_its_transpose(make, size):
    layer = make().double()
    target = torch.randn_like(layer.weight)
    result = trained(
        layer, lambda: (layer.weight - target).view(-1).square().sum(), {"weight": Stiefel(*size)}
    )
    u, _, vt = torch.linalg.svd(target.flatten(1), full_matrices=False)
    torch.testing.assert_close(layer.weight.data.flatten(1), u @ vt, atol=1e-6, rtol=0)
    assert torch.equal(result.point["weight"], layer.weight)


def test_a_solve_under_vmap_is_refused_by_name():
    layer, start = nn.Linear(2, 1).double(), X[0]
    for solve in (
        lambda a: rtr.minimize(lambda x: x @ x, rtr.manifolds.Euclidean(2), a),
        lambda a: rtr.minimize(lambda x: x @ a, Sphere(2), start / start.norm()),
        lambda a: minimize(layer, lambda: layer(a) ** 2),
    ):
        with pytest.raises(TypeError, match="riemannian_rtr cannot run under torch"):
            torch.vmap(solve)(X)


def test_complex_weights_of_backward_give_pytorchs_gradient():
    module = nn.ParameterDict({"z": torch.zeros(2, dtype=torch.complex128)})
    z, w = module["z"], torch.tensor([1 + 2j, 3 - 1j], dtype=torch.complex128)

    def closure():
        (z.real**2 + z.imag**2).sum().backward()
        (1 * z).backward(w)

    assert minimize(module, closure, seed=0).success
    closure()
    assert z.grad.abs().max() < 1e-5
    torch.testing.assert_close(z.data, -w / 2, atol=1e-6, rtol=0)


@pytest.mark.parametrize("listed", [list, lambda tensors: tensors[0]], ids=["list", "tensor"])
def test_backward_with_inputs_trains_only_those(listed):
    layer = nn.Linear(2, 6).double()
    bias = layer.bias.detach().clone()

    def closure():
        for rows in slice(0, 20), slice(20, None):
            ((layer(X[rows]) - Y[rows]) ** 2).sum().backward(inputs=listed([layer.weight]))

    result = minimize(layer, closure, seed=0)
    assert (result.success, [*result.point]) == (True, ["weight"])
    assert layer.bias.requires_grad
    assert torch.equal(layer.bias, bias)
    expected = torch.linalg.lstsq(X, Y - bias).solution.T
    torch.testing.assert_close(layer.weight.data, expected, atol=1e-6, rtol=0)


def test_calls_with_different_inputs_are_refused_unless_they_add_up_to_a_gradient():
    module = nn.ParameterDict({name: torch.zeros((), dtype=torch.float64) for name in "ab"})
    a, b = module.values()

    def separate():
        ((a - 1) ** 2).backward(inputs=[a])
        ((b - 2) ** 2).backward(inputs=[b])

    def adversarial():
        (a * b + a**2).backward(inputs=[a])
        (b**2 - a * b).backward(inputs=[b])

    assert minimize(module, separate, seed=0).success
    with pytest.raises(ValueError, match="no single cost"):
        minimize(module, adversarial, seed=0)
    assert [a.item(), b.item()] == pytest.approx([1, 2], abs=1e-6)


def test_views_from_before_the_solve_follow_their_parameter():
    module = nn.ParameterDict({"t": torch.ones(2, dtype=torch.float64)})
    slope, offset, x = module["t"][0], module["t"][1], X[:, 0]

    def loss():
        return ((slope**3 * x + offset - (8 * x + 3)) ** 2).sum()

    limit = rtr.Constraint(lambda _: offset, upper=5)
    result = minimize(module, loss, constraints=limit, seed=0)
    assert result.success
    assert not result.certificate.approximate
    assert [slope.item(), offset.item()] == pytest.approx([2, 3], abs=1e-5)


# PyTorch's forward mode loads its rules through a part of itself that it has deprecated.
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize(
    "manifold",
    [Sphere(3), rtr.manifolds.Grassmann(4, 2), rtr.manifolds.SymmetricPositiveDefinite(2)],
    ids=str,
)
def test_forward_mode_differentiates_a_squared_distance_at_zero(manifold):
    rng = np.random.default_rng(0)
    x = manifold.random_point(rng)
    v = manifold.random_tangent_vector(x, rng)
    length, x, v = manifold.inner_product(x, v, v), torch.tensor(x), torch.tensor(v)

    def squared(y):
        return manifold.distance(y, x) ** 2

    def slope(y):
        return torch.func.jvp(squared, (y,), (v,))[1]

    assert torch.func.jvp(slope, (x.clone(),), (v,)) == pytest.approx((0, 2 * length), abs=1e-9)
    with forward_ad.dual_level():
        assert abs(forward_ad.unpack_dual(squared(forward_ad.make_dual(x.clone(), v)))[1]) < 1e-9
