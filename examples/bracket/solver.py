"""A stand-in for a real solver: it reads the deck of a cantilevered bracket, and writes its stress and deflection."""

import json
import sys
from pathlib import Path

lines = [line.split() for line in Path(sys.argv[1]).read_text().splitlines()]
deck = {words[0]: float(words[1]) for words in lines if words and not words[0].startswith("#")}

moment_of_area = deck["WIDTH"] * deck["HEIGHT"] ** 3 / 12
results = {
    "stress": deck["FORCE"] * deck["LENGTH"] * deck["HEIGHT"] / (2 * moment_of_area),
    "deflection": deck["FORCE"] * deck["LENGTH"] ** 3 / (3 * deck["MODULUS"] * moment_of_area),
}
Path("out.json").write_text(json.dumps(results))
