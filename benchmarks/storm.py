"""Storm in a process of its own: `storm.py MODEL CONSTANTS [PROPERTY]`. Without a property it only builds."""

import json
import sys

import stormpy

model_file, constants, *texts = sys.argv[1:]
if model_file.endswith(".drn"):
    model, properties = stormpy.build_model_from_drn(model_file), stormpy.parse_properties(texts[0]) if texts else []
else:
    program = stormpy.parse_prism_program(model_file)
    properties = stormpy.parse_properties(texts[0], program) if texts else []
    if constants:
        program, properties = stormpy.instantiate_constants(program, constants, properties)
    model = stormpy.build_model(program, properties or None)
answer = {"states": model.nr_states}
if properties:
    environment = stormpy.environments.sound()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    answer["value"] = str(result[next(iter(model.initial_states))])
print(json.dumps(answer))
