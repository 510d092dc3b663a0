"""From the options to a stopping rule for each operator, with its guarantee in words."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from blackbox.generator.options import DEFAULT_DELTA, DEFAULT_EPSILON, DEFAULT_RISK, SamplingOptions
from blackbox.generator.risks import divide
from blackbox.generator.rules.bayes import BayesFactor, BayesInterval, read_prior
from blackbox.generator.rules.estimates import Chernoff, ClopperPearson, RelativeError, Wilson
from blackbox.generator.rules.rule import Rule
from blackbox.generator.rules.thresholds import Risks, SinglePlan, Sprt, Test
from blackbox.options import Options, flag
from monitors import syntax
from monitors.errors import UserError
from monitors.printer import show
from monitors.syntax import Formula, Probability

TESTS = ("sprt", "ssp", "bayes")
ESTIMATORS = ("clopper-pearson", "chernoff", "wilson", "bayes", "relative")
# Of the smallest risk, the share that goes to the tests of inner operators.
_INNER_SHARE = 0.1


@dataclass(frozen=True)
class Plan:
    operator: Probability
    method: str
    rule: Rule | None  # None if the threshold alone settles it
    guarantee: str
    figures: dict[str, Any] = field(default_factory=dict)  # for the result document
    risks: Risks = field(default=Risks(0.0, 0.0))  # what is proved of its verdict
    inner_risk: float = 0.0  # set aside for all tests of inner operators together
    warnings: tuple[str, ...] = ()


def make_plans(formula: Formula, options: Options) -> list[Plan]:
    operators = syntax.operators(formula)
    estimating = operators[0].comparison is None
    allowed = ESTIMATORS if estimating else TESTS
    method = estimator(options) if estimating else options.sampling.method or TESTS[0]
    if method not in allowed:
        does, needs = ("tests a threshold", "P=?") if estimating else ("estimates a probability (P=?)", "a threshold")
        raise UserError(f"--method {method} {does}. For {needs}, use one of {', '.join(allowed)}.")
    if estimating:
        return [_estimate(operators[0], method, options)]
    shares = divide(formula, asked_risks(options))
    return [_test(operator, method, share, options) for operator, share in zip(operators, shares, strict=True)]


def estimator(options: Options) -> str:
    """The method for `P=?`."""
    only_relative = options.rare.relative_error is not None and options.sampling.epsilon is None
    return options.sampling.method or ("relative" if only_relative else ESTIMATORS[0])


def asked_risks(options: Options) -> Risks:
    sampling, alpha = options.sampling, options.decision.alpha
    if sampling.method == "bayes":
        return Risks(1 / sampling.bayes_factor, 1 / sampling.bayes_factor)
    return Risks(alpha or DEFAULT_RISK, sampling.beta or min(alpha or DEFAULT_RISK, DEFAULT_RISK))


def unused_flags(plan: Plan, options: Options) -> list[str]:
    """The flags given that tune other methods than this one."""
    estimating = plan.operator.comparison is None
    used = {"prior"} if plan.method == "bayes" else set()
    if estimating:
        used |= {"epsilon"}
    else:
        used |= {"bayes_factor"} if plan.method == "bayes" else {"alpha", "beta", "delta"}
    if plan.method == "relative" and options.sampling.epsilon is None:
        used |= {"relative_error"}
    if is_nested(plan.operator):
        used |= {"delta"}
    tuning = ("alpha", "beta", "delta", "bayes_factor", "prior", "epsilon", "relative_error", "score", "levels")
    return [flag(name) for name in options.given() if name in tuning and name not in used]


def is_nested(operator: Probability) -> bool:
    return any(isinstance(part, Probability) for part in syntax.walk(operator.path))


def settled_without_runs(operator: Probability) -> bool | None:
    answers: dict[tuple[Any, Any], bool] = {(">=", 0): True, ("<=", 1): True, ("<", 0): False, (">", 1): False}
    return answers.get((operator.comparison, operator.threshold))


def indifference(operator: Probability, options: SamplingOptions) -> tuple[float, float]:
    """The probabilities around the threshold between which either verdict is accepted."""
    threshold = operator.threshold or Decimal(0)
    # A fixed width would swallow a threshold such as 0.999: a system that fails five times too often would pass.
    room = min(threshold, 1 - threshold) / 2 or Decimal(1)
    delta = Decimal(str(options.delta)) if options.delta else min(Decimal(str(DEFAULT_DELTA)), room)
    low, high = float(max(threshold - delta, Decimal(0))), float(min(threshold + delta, Decimal(1)))
    if not high - low > 1e-12 * high or high < 1e-300:
        raise UserError(
            f"Sampling can't tell probabilities apart that are {delta:.3g} from {threshold}. Raise --delta, or for a "
            "rare event use --method splitting."
        )
    return low, high


def blind_at_the_edge(operator: Probability, low: float, high: float) -> str:
    return (
        f"Sampling can't prove a probability of 0 or 1: the test of {show(operator)} does not tell those from "
        f"{chance(low)} to {chance(high)} apart. A lower --delta narrows that."
    )


def chance(probability: float) -> str:
    """Without rounding a bound such as 0.9995 to 100%."""
    return f"{probability * 100:.10g}%" if probability >= 1e-6 or not probability else f"{probability:.6g}"


def risk_text(risk: float) -> str:
    return chance(float(f"{risk:.3g}"))


def _test(operator: Probability, method: str, asked: Risks, options: Options) -> Plan:
    if settled_without_runs(operator) is not None:
        return Plan(operator, method, None, "Certain: every probability lies between 0 and 1, so no run is needed.")
    inner = _INNER_SHARE * min(asked.wrong_no, asked.wrong_yes) if is_nested(operator) else 0.0
    own = Risks(asked.wrong_no - inner, asked.wrong_yes - inner)
    # The rules speak of above and below; for P<= it is "below" that means the property holds.
    upward = (operator.comparison or "").startswith(">")
    sided = own if upward else own.swapped()
    sampling, threshold = options.sampling, float(operator.threshold or 0)
    rule: Test
    figures: dict[str, Any] = {}
    warnings = []
    if method == "bayes":
        rule = BayesFactor(threshold, read_prior(sampling.prior), sided)
        figures = {"bayes_factor": sampling.bayes_factor, "prior": sampling.prior or "beta(1,1)"}
    else:
        low, high = indifference(operator, sampling)
        rule = Sprt(low, high, sided) if method == "sprt" else SinglePlan(low, high, sided)
        figures = {"indifference": [low, high]}
        if isinstance(rule, SinglePlan):
            figures |= {"planned_runs": rule.planned, "cut": rule.cut}
        if low == 0 or high == 1:
            warnings.append(blind_at_the_edge(operator, low, high))
    proved = rule.risks if upward else rule.risks.swapped()
    risks = Risks(proved.wrong_no + inner, proved.wrong_yes + inner)
    guarantee = risks_in_words(risks)
    if method == "bayes":
        guarantee += ", on average over the prior. Close to the threshold it is higher."
    else:
        guarantee += f", unless the true probability is between {chance(low)} and {chance(high)}."
    figures = {"alpha": risks.wrong_no, "beta": risks.wrong_yes, **figures}
    return Plan(operator, method, rule, guarantee, figures, risks, inner, tuple(warnings))


def risks_in_words(risks: Risks) -> str:
    if risk_text(risks.wrong_no) == risk_text(risks.wrong_yes):
        return f"The chance of a wrong verdict is at most {risk_text(risks.wrong_no)}"
    return (
        f'The chance of a wrong "fails" is at most {risk_text(risks.wrong_no)}, and of a wrong "holds" at most '
        f"{risk_text(risks.wrong_yes)}"
    )


def _estimate(operator: Probability, method: str, options: Options) -> Plan:
    sampling = options.sampling
    epsilon = sampling.epsilon or (options.rare.wanted_error if method == "relative" else DEFAULT_EPSILON)
    if epsilon >= (1 if method == "relative" else 0.5):
        raise UserError(f"An error of {epsilon} would allow any estimate. Lower --epsilon, such as to 0.05.")
    inner = _INNER_SHARE * (1 - sampling.confidence) if is_nested(operator) else 0.0
    risk, surely = 1 - sampling.confidence - inner, chance(sampling.confidence)
    exact = f"The interval holds the true probability with a chance of at least {surely}, whatever that probability is."
    plan = Plan(operator, method, None, exact, {"epsilon": epsilon}, inner_risk=inner)
    match method:
        case "clopper-pearson":
            return replace(plan, rule=ClopperPearson(epsilon, risk))
        case "chernoff":
            return replace(plan, rule=Chernoff(epsilon, risk))
        case "wilson":
            words = f"Approximate: the interval aims at {surely} confidence, and for some probabilities falls short."
            return replace(plan, rule=Wilson(epsilon, risk), guarantee=words)
        case "bayes":
            return replace(
                plan,
                rule=BayesInterval(epsilon, risk, read_prior(sampling.prior)),
                guarantee=f"Given the prior and the runs, the probability lies in the interval with a chance of at "
                f"least {surely}. That holds on average over the prior, not for each true probability.",
                figures={"epsilon": epsilon, "prior": sampling.prior or "beta(1,1)"},
            )
    rule = RelativeError(epsilon, risk)
    return replace(
        plan,
        rule=rule,
        guarantee=f"The estimate is off by at most {chance(epsilon)} of the true probability, with a chance of at "
        f"least {surely}, whatever that probability is.",
        figures={"epsilon": epsilon, "planned_hits": rule.hits},
    )
