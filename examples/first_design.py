"""An exact, certified design for ten frequencies that defeat every small grid.

They are the set I₃ of Bartel, Kämmerer, Pozharska, Schäfer and Ullrich.
"""

import cvxdesign as cd

I3 = [
    (0, 0),
    (2_671_704, 2_671_704),
    (-3_111_990, 3_111_990),
    (-4_145_974, -4_145_974),
    (4_520_742, -4_520_742),
    (-5_553_600, -5_553_600),
    (-6_867_835, 6_867_835),
    (18_119_640, 18_119_640),
    (39_011_940, -39_011_940),
    (-39_021_892, 39_021_892),
]


def main() -> None:
    print(cd.discretize(cd.Trigonometric(I3)))


if __name__ == "__main__":
    main()
