"""The JSON of StochOptFormat 1.0, and of the MathOptFormat 1.x subproblems inside it."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, PositiveInt

from cutwater.files import Schema


class Open(Schema):
    """MathOptFormat allows further keys. The reader lists those that it finds."""

    model_config = ConfigDict(extra="allow")


class Version(Schema):
    major: Literal[1]
    minor: int


class AffineTerm(Schema):
    coefficient: float
    variable: str


class QuadraticTerm(Schema):
    coefficient: float
    variable_1: str
    variable_2: str


class VectorAffineTerm(Schema):
    output_index: PositiveInt
    scalar_term: AffineTerm


class VectorQuadraticTerm(Schema):
    output_index: PositiveInt
    scalar_term: QuadraticTerm


class Variable(Open):
    type: Literal["Variable"]
    name: str


class ScalarAffine(Open):
    type: Literal["ScalarAffineFunction"]
    terms: list[AffineTerm]
    constant: float


class ScalarQuadratic(Open):
    type: Literal["ScalarQuadraticFunction"]
    affine_terms: list[AffineTerm]
    quadratic_terms: list[QuadraticTerm]
    constant: float


class ScalarNonlinear(Open):
    type: Literal["ScalarNonlinearFunction"]
    root: Any
    node_list: list[Any]


class VectorOfVariables(Open):
    type: Literal["VectorOfVariables"]
    variables: list[str]


class VectorAffine(Open):
    type: Literal["VectorAffineFunction"]
    terms: list[VectorAffineTerm]
    constants: list[float]


class VectorQuadratic(Open):
    type: Literal["VectorQuadraticFunction"]
    affine_terms: list[VectorAffineTerm]
    quadratic_terms: list[VectorQuadraticTerm]
    constants: list[float]


class VectorNonlinear(Open):
    type: Literal["VectorNonlinearFunction"]
    rows: list[Any]
    node_list: list[Any]


Function = Annotated[
    Variable
    | ScalarAffine
    | ScalarQuadratic
    | ScalarNonlinear
    | VectorOfVariables
    | VectorAffine
    | VectorQuadratic
    | VectorNonlinear,
    Field(discriminator="type"),
]


class Set(Open):
    """Any set, so that one which is not linear can be refused by its name."""

    type: str
    lower: float | list[float] | None = None
    upper: float | list[float] | None = None
    value: float | None = None
    dimension: int | None = None


class Constraint(Open):
    name: str = ""
    function: Function
    set: Set


class Objective(Open):
    sense: Literal["min", "max", "feasibility"]
    function: Function | None = None


class Declaration(Open):
    name: str


class MathOptModel(Open):
    version: Version
    name: str = ""
    author: str = ""
    description: str = ""
    variables: list[Declaration]
    objective: Objective
    constraints: list[Constraint]


class StateLink(Schema):
    incoming: str = Field(alias="in")
    outgoing: str = Field(alias="out")


class Subproblem(Schema):
    state_variables: dict[str, StateLink]
    random_variables: list[str] = Field(default_factory=list)
    subproblem: MathOptModel


class Realization(Schema):
    probability: float = Field(ge=0, le=1)
    support: dict[str, float]


class GraphNode(Schema):
    subproblem: str
    realizations: list[Realization] = Field(default_factory=list)
    successors: dict[str, float] = Field(default_factory=dict)


class Root(Schema):
    state_variables: dict[str, float]
    successors: dict[str, float]


class Visit(Schema):
    node: str
    support: dict[str, float] = Field(default_factory=dict)


class SofFile(Schema):
    version: Version
    name: str = ""
    author: str = ""
    date: str = ""
    description: str = ""
    root: Root
    nodes: dict[str, GraphNode]
    subproblems: dict[str, Subproblem]
    validation_scenarios: list[list[Visit]] = Field(default_factory=list)
