"""Records what a release promises. Usage: python tests/release/record.py CHECKOUT"""

import sys
from pathlib import Path

if __name__ == "__main__":
    if len(sys.argv) != 2 or not (Path(sys.argv[1]) / "opcbridge" / "__init__.py").exists():
        sys.exit(__doc__)
    # The product comes from the checkout, and the recorder's own modules come from here.
    sys.path[0] = str(Path(sys.argv[1]).resolve())
    import opcbridge

    sys.path[0] = str(Path(__file__).resolve().parents[2])
    from tests.release.recorder import record

    record(Path(__file__).with_name(opcbridge.__version__))
