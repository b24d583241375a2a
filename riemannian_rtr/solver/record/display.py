"""The live table."""

from ..result import Iteration, Result


def print_start(cost: float, gradient_norm: float, radius: float) -> None:
    print(
        f"{'iter':>5} {'cost':>20} {'|grad|':>9} {'radius':>9} {'rho':>9} {'step':>8} "
        f"{'inner':>6} {'products':>8}  inner stop"
    )
    print(f"{0:5d} {cost:20.12e} {gradient_norm:9.2e} {radius:9.2e}", flush=True)


def print_row(row: Iteration, earlier_factorizations: int) -> None:
    news = ", factored" if row.factorizations > earlier_factorizations else ""
    print(
        f"{row.iteration:5d} {row.cost:20.12e} {row.gradient_norm:9.2e} {row.radius:9.2e} "
        f"{row.rho:9.2e} {'accepted' if row.accepted else 'rejected'} "
        f"{row.inner_iterations:6d} {row.hessian_products:8d}  {row.inner_stop}{news}",
        flush=True,
    )


def print_end(result: Result) -> None:
    print(result.message, flush=True)
