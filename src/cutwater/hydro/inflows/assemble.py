"""From `scenarios/` to the openings and transitions of every node."""

from collections.abc import Collection
from functools import cache

import numpy as np

from cutwater.arrays import Floats
from cutwater.files.wording import listed
from cutwater.hydro.case.folder import CaseFolder
from cutwater.hydro.case.model import Case, CaseNode
from cutwater.hydro.inflows.correlation import FILE as CORRELATION_FILE
from cutwater.hydro.inflows.correlation import Correlation, read_correlation
from cutwater.hydro.inflows.given import read_par
from cutwater.hydro.inflows.inputs import Kind, Library, read_library, read_loads, read_sources, spans
from cutwater.hydro.inflows.lags import Lags, lag_depths
from cutwater.hydro.inflows.openings import generate_openings, opening_counts, openings_from_file
from cutwater.hydro.inflows.par import Par, Recursion, recursion
from cutwater.hydro.inflows.reader import Reader, scheme_of
from cutwater.hydro.inflows.record import initial_lags, read_history
from cutwater.hydro.inflows.remarks import remark_on_model, remark_on_sources
from cutwater.hydro.inflows.sampler import CaseSampler, library_of
from cutwater.hydro.inflows.tables import OPENINGS
from cutwater.hydro.inflows.uncertainty import NodeNoise, Uncertainty


def read_uncertainty(files: CaseFolder, case: Case, priced: Collection[str] = ()) -> Uncertainty | None:
    """Everything random in a case, or `None` after adding findings to `files`.

    The lags named in `priced` are states even if the inflow model does not need them.
    """
    from threadpoolctl import threadpool_limits

    # One BLAS thread gives every rank the same bits.
    with files.collecting(), threadpool_limits(1):
        return _assemble(Reader(files, case), priced)
    return None


def _assemble(reader: Reader, priced: Collection[str]) -> Uncertainty | None:
    files, case, n_findings = reader.files, reader.case, len(reader.files.findings)
    history, correlation = read_history(reader), read_correlation(reader)
    loads, sources, library = read_loads(reader), read_sources(reader), read_library(reader, "inflow")
    from_file = reader.source.openings is not None and reader.source.openings.source == "file"
    given_openings = reader.table(OPENINGS)
    par, fit_stats, fit_lags = read_par(reader, history)
    if (fit_stats or fit_lags) and not files.faulty(history.file):
        from cutwater.hydro.inflows.estimation import estimate

        estimated = estimate(reader, history, par, stats=fit_stats, lags=fit_lags)
        correlation = correlation or estimated
    model = recursion(reader, par)
    kinds = [_inflows(reader, par, model, library), loads, sources]
    external = [kind for kind in kinds if scheme_of(reader.source, kind.name) == "external"]
    counts = opening_counts(reader, kinds, external)
    noise = openings_from_file(reader, given_openings, counts, kinds) if from_file else []
    if len(files.findings) > n_findings:
        return None

    truncated = "truncation" in case.settings.modeling.inflow_non_negativity.method
    depths = lag_depths(model.memory, kinds[0].ids, priced)
    lags = Lags(depths, sum(len(kind.random) for kind in kinds), truncated=truncated)
    initial = initial_lags(reader, history, depths)
    by_stage = [lags.transition(memory) for memory in model.memory]
    no_memory = lags.transition(np.zeros((len(depths), 0)))
    fixed = [node.scenario_id is not None and kinds[0] in external for node in case.nodes]
    transitions = [
        no_memory if is_fixed else by_stage[n.stage] for n, is_fixed in zip(case.nodes, fixed, strict=True)
    ]
    correlation = correlation or Correlation({}, {})
    state = initial[lags.hydro, lags.lag]
    sampler = CaseSampler(
        kinds,
        external,
        case.nodes,
        transitions,
        reader.stage_ids,
        state,
        truncated,
        correlation,
        history,
        reader.seasons,
    )
    _check_sources(reader, sampler)
    if not from_file:
        for kind in external:
            counts = list(map(min, counts, map(len, library_of(kind).values)))
        residuals = cache(lambda: sampler.replay(reader.source).residuals(model, initial))
        noise = generate_openings(reader, counts, kinds, correlation, residuals)
    nodes = tuple(
        NodeNoise(inputs, np.full(len(inputs), 1 / len(inputs)), transition)
        for node, transition in zip(case.nodes, transitions, strict=True)
        for inputs in [_node_inputs(reader, sampler, node, noise[node.stage])]
    )
    if len(files.findings) > n_findings:
        return None
    remark_on_model(reader, par, model)
    remark_on_sources(reader, sampler, given_openings, correlated=files.has(CORRELATION_FILE))
    exports = {}
    if case.settings.exports.stochastic:
        from cutwater.hydro.inflows.exports import stochastic_exports

        exports = stochastic_exports(reader, par, correlation, noise)
    return Uncertainty(
        nodes=nodes,
        random_buses=loads.random,
        random_sources=sources.random,
        load=loads.known(),
        availability=sources.known(),
        states=lags.states(kinds[0].ids),
        initial_state=state,
        sampler=sampler,
        exports=exports,
    )


def _inflows(reader: Reader, par: Par, model: Recursion, library: Library | None) -> Kind:
    """External scenarios lend their moments to the plants whose inflows have no memory."""
    base, scale, hydros = model.base, model.scale, np.arange(len(reader.case.hydros))
    if library is not None and scheme_of(reader.source, "inflow") == "external":
        lent = library.listed & ~par.has_memory
        base, scale = np.where(lent, library.moments[0], base), np.where(lent, library.moments[1], scale)
    return Kind("inflow", reader.ids["hydro_id"], base, scale, hydros, hydros, library)


def _check_sources(reader: Reader, sampler: CaseSampler) -> None:
    sampler.check(reader.source)
    if (source := reader.case.settings.simulation.scenario_source) is not None:
        sampler.check(source)
    fixed = [node.id for node in reader.case.nodes if node.scenario_id is not None]
    if fixed and not sampler.external:
        remedy = 'Set a scheme of training.scenario_source to "external", or delete the scenario_id.'
        reader.files.report(
            "stages.json", f"node {listed(fixed)}", "has a scenario_id that nothing uses", remedy
        )


def _node_inputs(reader: Reader, sampler: CaseSampler, node: CaseNode, noise: Floats) -> Floats:
    parts = []
    for kind, span in zip(sampler.kinds, spans([len(kind.noisy) for kind in sampler.kinds]), strict=True):
        parts.append(kind.realise(node.stage, noise[:, span]))
        if node.scenario_id is not None and kind in sampler.external:
            library = library_of(kind)
            if node.scenario_id < (count := len(library.values[node.stage])):
                parts[-1][:] = kind.clip(library.values[node.stage][node.scenario_id, kind.random])
            else:
                fault = f"has the scenario_id {node.scenario_id}, which {library.file} lacks at its stage"
                reader.files.report("stages.json", f"node {node.id}", fault, f"Choose from 0 to {count - 1}.")
    if sampler.truncated and not len(sampler.initial_state):
        parts[0] = parts[0].clip(min=0)
    return np.concatenate(parts, axis=1)
