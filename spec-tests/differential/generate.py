"""generate.py FOLDER SEED...: writes each seed's cases, and prints the counts as JSON."""

import json
import sys
from pathlib import Path

from cases import Cases
from chains import write_chain
from histories import History
from world import World

cases = Cases(Path(sys.argv[1]))
for seed in map(int, sys.argv[2:]):
    try:
        write_chain(World(seed), cases)
        History(World(seed), cases).write()
    except Exception as error:
        error.add_note(f"The seed was {seed}")
        raise
print(json.dumps({"counts": cases.counts, "rules": cases.rules}))
