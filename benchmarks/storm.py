"""Storm in a process of its own: `storm.py MODEL CONSTANTS [PROPERTY]`. Without a property it only builds."""

import json
import sys

import stormpy

model_file, constants, *texts = sys.argv[1:]
program = stormpy.parse_prism_program(model_file)
properties = stormpy.parse_properties_for_prism_program(texts[0], program) if texts else []
description, properties = stormpy.preprocess_symbolic_input(program, properties, constants)
model = stormpy.build_model(description.as_prism_program(), properties or None)
answer = {"states": model.nr_states}
if properties:
    environment = stormpy.Environment()
    environment.solver_environment.set_force_sound()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    answer["value"] = result.at(model.initial_states[0])
print(json.dumps(answer))
