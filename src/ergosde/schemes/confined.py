"""BEM with full truncation, after Lord, Koekkoek and van Dijk (Quant. Finance 10, 2010).

Formula: z′ = z + h μ(P z′) + g(P z) ΔW, of which P z′ is stored. P moves a point to the nearest one
at which the square roots are real.
Orders: strong ½ and weak 1 where the SDE keeps clear of the wall, and less where it does not.
Noise: any. It differs from BEM only under a square root or another power below 1.
Use: CIR, Wright–Fisher, Heston and chemical Langevin equations. z remembers how far it overshot,
so that no mass is made at the wall, as it would be by clipping or mirroring.
"""

from ergosde.schemes import theta
from ergosde.schemes.base import Scheme

SCHEME = Scheme(
    "confined BEM",
    theta.SCHEME.explicit_part,
    theta=None,
    strong_order=0.5,
    weak_order=1,
    usual_theta=1,
    confines=True,
)
