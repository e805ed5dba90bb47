"""Submits so many workflows, each of which waits for one child with the given label."""

import json
import sys

import ohmline as om

child = om.task(lambda number: number, label=sys.argv[2])
parent = om.task(lambda number: child.submit(number).get())
print(json.dumps({"ids": [parent.submit(number).id for number in range(int(sys.argv[1]))]}))
