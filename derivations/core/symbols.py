"""The symbols that derivations share. Time is in generations."""

from sympy import IndexedBase, Symbol, symbols


class Internal(Symbol):  # type: ignore[misc]
    """A symbol of the machinery, which never equals a user's symbol of the same name."""

    __slots__ = ()


n = IndexedBase("n")
i, j, k = symbols("i j k", integer=True)
p, q = symbols("p q", integer=True, nonnegative=True)

N, m, lam, D, mu, t = symbols("N m lam D mu t", positive=True)
s = Symbol("s", real=True)
omega = Symbol("omega")  # complex, so that square roots are not rearranged
a, b = Internal("a", real=True), Internal("b", positive=True)  # growth and noise of SFKPP
spacing = Internal("dx", positive=True)
start = Internal("u0", positive=True)  # the mutants' frequency of a deme at t = 0

jump = Internal("k", integer=True, nonzero=True)  # the distance to a parent, drawn from a kernel
y = Internal("y")  # 2 cos q − 2: what the second difference does to the mode exp(iqp)
root = Internal("y_omega")  # the value of y that belongs to a frequency ω
z, gamma = symbols("z gamma", positive=True, cls=Internal)  # z = exp(γ): the decay per site
tip_decay = Internal("tip_decay", real=True)  # γ with a sign: below 0 for a tip behind the front
offset_length, sigma = symbols("ell sigma", positive=True, cls=Internal)

# A kernel that is left symbolic: 2(ŵ − 1) = yA, where A is a function of y and A(0) = κ².
A = Internal("A")
dispersal_length = Internal("dispersal_length", positive=True)
step_length = Internal("step_length", positive=True)  # √(⟨k⁴⟩/⟨k²⟩), which rare long jumps set

u, du, ddu = symbols("u du ddu", real=True, cls=Internal)  # a share, with ∂u/∂x and ∂²u/∂x²

total = Internal("total", integer=True, nonnegative=True)  # of a species, over a whole box
position = Internal("x", real=True)  # in sites ahead of a front's half-height

# Of a homogeneous population. The phases are exp(ik) along i and along j.
phases = symbols("phase_i phase_j", cls=Internal)
wave_numbers = symbols("wave_number wave_number_j", real=True, cls=Internal)
damped = Internal("Omega")  # ω, plus the rate at which mutation makes a pair forget
frequency = Internal("omega", real=True)  # of a power spectrum
eta = Internal("eta", positive=True)  # √(ω/σ²), the variable of a long-time expansion
