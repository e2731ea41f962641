"""From the syntax of a model to a `Model`: renaming, synchronisation and ownership."""

from collections.abc import Mapping, Sequence

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import INT_MAX, INT_MIN, variable
from ssg_env.model.loose_ranges import loosened, with_advice
from ssg_env.model.model import Action, Branch, Command, Model, RewardStructure, Variable, by_name
from ssg_env.model.rewards import only_if
from ssg_env.prism.initial import initial_states
from ssg_env.prism.scope import Scope, give_values, require_values
from ssg_env.prism.syntax import CommandSyntax, ModelSyntax, ModuleSyntax, RewardsSyntax, VariableSyntax

MOST_NODES = 50_000_000  # In all commands together, once formulas are expanded and modules renamed.


def build_model(syntax: ModelSyntax, constants: Mapping[str, object], loose_ranges: bool = False) -> Model:
    if not syntax.modules:
        raise InputError(f"{syntax.source.name}: there is no module, so this is no PRISM model")
    model = _Linker(syntax, constants, loose_ranges).model()
    return loosened(model) if loose_ranges else model


class _Linker:
    def __init__(self, syntax: ModelSyntax, constants: Mapping[str, object], loose_ranges: bool) -> None:
        self.syntax, self.source, self.loose_ranges = syntax, syntax.source, loose_ranges
        self.type = syntax.type or ("smg" if syntax.players else "mdp")
        self.scope = Scope({})
        self.modules = [(module, self._scope_of(module)) for module in self._modules()]
        self.declared = [(item, None, self.scope) for item in syntax.globals] + [
            (item._replace(name=module.renaming.get(item.name, item.name)), module.name, scope)
            for module, scope in self.modules
            for item in module.variables
        ]
        for index, (item, _, _) in enumerate(self.declared):
            if item.name in self.scope.known:
                raise self.source.error(item.at, f"the variable {item.name} is declared twice")
            self.scope.known[item.name] = variable(index, item.type)
        self.numbers = {item.name: index for index, (item, _, _) in enumerate(self.declared)}
        definitions = give_values(syntax.definitions, constants)
        require_values(definitions)
        self.scope.declare(definitions)
        self.scope.resolve_declared()
        self.nodes = 0

    def model(self) -> Model:
        variables = [self._variable(item, scope) for item, _, scope in self.declared]
        labels, self.scope.labels = self.scope.labels, {}  # Labels are for properties, not for commands.
        self.scope.pending = {key: item for key, item in self.scope.pending.items() if item.kind != "label"}
        actions = self._actions()
        return Model(
            name=self.source.name,
            type=self.type,
            variables=variables,
            players=[player.name for player in self.syntax.players] or ["1"],
            actions=actions,
            initial=self._initial(variables),
            labels=labels,
            definitions={name: node for name, node in self.scope.known.items() if name not in self.numbers},
            rewards=[
                self._rewards(block, {"", *(action.label for action in actions)}) for block in self.syntax.rewards
            ],
        )

    def _scope_of(self, module: ModuleSyntax) -> Scope:
        return self.scope.renamed(module.renaming) if module.base else self.scope

    def _modules(self) -> list[ModuleSyntax]:
        """The modules, where a renamed one has the variables and commands of its base."""
        bases = {module.name: module for module in self.syntax.modules if module.base is None}
        modules: dict[str, ModuleSyntax] = {}
        for module in self.syntax.modules:
            if module.name in modules:
                raise self.source.error(module.at, f"the module {module.name} is declared twice")
            if module.base is not None:
                if module.base not in bases:
                    raise self.source.error(module.at, unknown("module to rename", module.base, bases))
                base = bases[module.base]
                if kept := [item.name for item in base.variables if item.name not in module.renaming]:
                    raise self.source.error(module.at, f"module {module.name} must rename the variable {kept[0]}")
                module = module._replace(variables=base.variables, commands=base.commands)
            modules[module.name] = module
        return list(modules.values())

    def _variable(self, item: VariableSyntax, scope: Scope) -> Variable:
        if item.type is bool:
            return Variable(item.name, 0, 1, boolean=True)
        if item.range is None:
            return Variable(item.name, INT_MIN, INT_MAX)
        low, high = (scope.constant(end, int, f"the range of {item.name}").value for end in item.range)
        if low > high:
            raise self.source.error(item.at, f"the range [{low}..{high}] of {item.name} is empty")
        return Variable(item.name, low, high)

    def _initial(self, variables: Sequence[Variable]) -> list[tuple[int, ...]]:
        values = []
        for (item, _, scope), declared in zip(self.declared, variables, strict=True):
            value = declared.low if item.range else 0
            if item.initial is not None:
                if self.syntax.initial is not None:
                    raise item.initial.error(f"{item.name} cannot have an initial value beside an init block")
                value = int(scope.constant(item.initial, item.type, f"the initial value of {item.name}").value)
            if not (self.loose_ranges or declared.low <= value <= declared.high):
                fault = f"{item.name} starts at {value}, outside its range [{declared.low}..{declared.high}]"
                raise with_advice(self.source.error(item.at, fault))
            values.append(value)
        if self.syntax.initial is None:
            return [tuple(values)]
        condition = self.scope.typed(self.syntax.initial, bool, "the init block")
        return initial_states(condition, variables)

    def _actions(self) -> list[Action]:
        # A label is written "[label]" and stands for its commands; a module's name stands for its unlabelled ones.
        parts: dict[str, dict[str, list[Command]]] = {}
        for module, scope in self.modules:
            for command in module.commands:
                key = f"[{module.renaming.get(command.label, command.label)}]" if command.label else module.name
                commands = parts.setdefault(key, {}).setdefault(module.name, [])
                commands.append(self._command(command, module, scope))
        owners = self._owners()
        labels = {key: key[1:-1] if key.startswith("[") else "" for key in parts}
        if self.type == "dtmc":
            return [Action("step", 0, [*p.values()], averaged=True, label=labels[key]) for key, p in parts.items()]
        default = None if self.type == "smg" else 0
        return by_name(
            [
                Action(key.strip("[]"), owners.get(key, default), [*p.values()], label=labels[key])
                for key, p in parts.items()
            ]
        )

    def _rewards(self, block: RewardsSyntax, labels: set[str]) -> RewardStructure:
        items = []
        try:
            for label, guard, amount, at in block.items:
                if label is not None and label not in labels:
                    raise self.source.error(at, unknown("action", label, sorted(labels - {""})))
                test = self.scope.typed(guard, bool, "the guard of a reward")
                items.append((label, only_if(test, self.scope.typed(amount, float, "a reward"))))
        except InputError as error:
            return RewardStructure(block.name, fault=str(error))
        return RewardStructure(block.name, items, fault=block.fault)

    def _owners(self) -> dict[str, int]:
        players = self.syntax.players
        if players and self.type != "smg":
            raise self.source.error(players[0].at, f"only an smg has players, and this model is declared {self.type}")
        if not players and self.type == "smg":
            raise InputError(f"{self.source.name}: an smg needs at least one 'player ... endplayer'")
        modules = [module.name for module, _ in self.modules]
        owners: dict[str, int] = {}
        for number, player in enumerate(players):
            if any(player.name == earlier.name for earlier in players[:number]):
                raise self.source.error(player.at, f"the player {player.name} is declared twice")
            for key, at in player.owned:
                if not key.startswith("[") and key not in modules:
                    raise self.source.error(at, unknown("module", key, modules))
                if owners.setdefault(key, number) != number:
                    raise self.source.error(at, f"{key} belongs to both {players[owners[key]].name} and {player.name}")
        return owners

    def _command(self, command: CommandSyntax, module: ModuleSyntax, scope: Scope) -> Command:
        guard = scope.typed(command.guard, bool, "a guard")
        self.nodes += guard.size
        branches = []
        for branch in command.branches:
            assignments = {}
            for written, at, new in branch.assignments:
                name = module.renaming.get(written, written)
                if name not in self.numbers:
                    raise self.source.error(at, unknown("variable", name, self.numbers))
                index = self.numbers[name]
                item, home, _ = self.declared[index]
                if home not in (None, module.name):
                    raise self.source.error(at, f"module {module.name} cannot write {name}, which belongs to {home}")
                if index in assignments:
                    raise self.source.error(at, f"{name} is written twice in one update")
                assignments[index] = scope.typed(new, item.type, f"the new value of {name}")
                self.nodes += assignments[index].size
            branches.append(Branch(scope.typed(branch.probability, float, "a probability"), [*assignments.items()]))
            self.nodes += branches[-1].probability.size
        if self.nodes > MOST_NODES:
            raise self.source.error(command.at, f"expanded, the model is over the limit of {MOST_NODES:,} operations")
        return Command(guard, branches, self.source, command.at)
