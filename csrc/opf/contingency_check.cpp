#include "opf/contingency_check.hpp"

#include "opf/outage_trials.hpp"
#include "opf/transfers.hpp"

namespace atcfast {
namespace {

constexpr int kNewLimitsPerOutage = 3;
constexpr double kSampleTolerance = 1e-7;  // pu, on the mismatch after an outage in use
constexpr double kHeavy = 0.85;            // of a rating, from which a branch is listed among the limiters
constexpr double kWorse = 1e-5;            // pu
// Past this many changed rows, a factorisation of the intact state pays for itself in the contingencies' steps.
constexpr int kMostChangedRows = 6;

bool can_be_screened(const Grid& grid, const Study& study) {
    return study.screens && !study.angle_limits && !grid.has_dc_side() && !study.frees_unit_voltages();
}

}  // namespace

void inspect_readings(LimitsInForce& in_force, std::span<Analysed> states, bool audits, Inspection& out) {
    std::map<int, Reading> heaviest;
    for (size_t first = 0; first < states.size(); first += kLanes) {
        const std::span<Analysed> some = states.subspan(first, std::min<size_t>(kLanes, states.size() - first));
        for (Analysed& state : some) {
            std::erase_if(state.readings, [&](const Reading& reading) {
                const bool is_branch = reading.id.kind == LimitId::Kind::branch_end,
                           is_within = is_branch && reading.loading() <= 1 + kBrokenBy;
                const auto known = is_branch ? heaviest.find(reading.id.index / 2) : heaviest.end();
                const bool is_heavier =
                    is_branch && (known == heaviest.end() || reading.loading() > known->second.loading());
                if (in_force.is_ignored(reading.id, reading.is_above())) {
                    if (is_within || in_force.worsening(reading) <= kWorse || in_force.is_below_cutoff(reading.id))
                        return true;
                    const bool is_other_end =
                        !out.worsened.empty() && out.worsened.back().id.whole() == reading.id.whole();
                    if (!is_other_end) out.worsened.push_back(reading);
                    else if (reading.excess() > out.worsened.back().excess()) out.worsened.back() = reading;
                    return true;
                }
                if ((is_within && !is_heavier) || in_force.is_below_cutoff(reading.id)) return true;
                if (is_within) heaviest.insert_or_assign(reading.id.index / 2, reading);
                return is_within && reading.loading() <= 1;
            });
        }
        in_force.look_ahead(some);
        for (Analysed& state : some) {
            std::erase_if(state.readings, [&](const Reading& reading) {
                if (!audits || !in_force.was_blocking(reading.id)) return false;
                out.violations.push_back(reading);
                return true;
            });
            in_force.keep_broken(state.readings);
            out.violations.insert(out.violations.end(), state.readings.begin(), state.readings.end());
        }
    }
    for (const auto& entry : heaviest) out.heaviest.push_back(entry.second);
}

ContingencyCheck::ContingencyCheck(Transfers<double>& transfers, const ContingencyList& list)
    : transfers_(transfers),
      list_(list),
      analysis_(transfers.flows.prepared, transfers.study),
      scratch_(transfers.flows.state.grid) {}

ContingencyScreen& ContingencyCheck::screen_of(Model model) {
    std::optional<ContingencyScreen>& screen = model == transfers_.flows.state.model ? screen_ : dc_screen_;
    if (!screen)
        screen.emplace(transfers_.flows.prepared, transfers_.study, list_, transfers_.in_force_of(model)[0],
                       transfers_.factors[0]);
    return *screen;
}

void ContingencyCheck::begin(const Scenario& scenario) {
    const Conditions<double>& conditions = transfers_.flows.conditions;
    is_unchanged_case_ = scenario.is_unchanged_case();
    analysis_.begin(scenario, conditions.topologies[0]);
    list_.sort_out(scenario, conditions.topologies[0], conditions.node_load, scratch_, applying);
    in_use.clear();
    unsolved_outage = kIntact;
}

void ContingencyCheck::read_point(const BaseCaseCache& base_case, OperatingPoint& point) {
    const Model model = point.model = base_case.model;
    const OutageEffects* effects =
        base_case.effects_near(transfers_.opfs_of(model)[0].controls.transfer(), transfers_.effort.is_warm);
    point.guesses = effects && transfers_.effort.is_warm ? &effects->guesses : nullptr;
    transfers_.opfs_of(model)[0].controls.read_point(transfers_.flows.state_of(model), point.own);
    if (model == Model::linear) transfers_.dc_opfs[0].controls.read_point(transfers_.flows.dc_state, point.dc);
}

std::vector<Analysed> ContingencyCheck::analyse_all(const BaseCaseCache& base_case, const MonitoredSet& monitored,
                                                    const OperatingPoint& point, std::vector<int>& unsolved,
                                                    std::optional<OutageEffects>* effects) {
    const View view = transfers_.flows.state_of(base_case.model).view(0);
    const double transfer = transfers_.opfs_of(base_case.model)[0].controls.transfer();
    std::vector<int> outages = checked;
    std::vector<Analysed> exact;
    const auto is_broken = [](const Reading& reading) {
        return reading.id.kind != LimitId::Kind::branch_end || reading.loading() > 1;
    };
    AnalysisOptions options{is_broken, true, transfers_.effort.threads, true, {}};
    std::optional<EffectRecorder> recorder;
    if (base_case.model == Model::dc) {
        ContingencyScreen& screen = screen_of(Model::dc);
        outages.clear();
        for (const Candidate& candidate : screen.choose(
                 {base_case, monitored, view, point.own, transfer, checked, ContingencyScreen::Purpose::readings}))
            outages.push_back(candidate.outage);
        exact = std::move(screen.readings);
    } else if (effects && base_case.factors) {
        recorder.emplace(transfers_.flows.prepared, transfers_.study, list_, *base_case.factors, base_case.after_outage,
                         view, point.own, outages, options.threads);
        options.on_solved = std::bind_front(&EffectRecorder::record, &*recorder);
    }
    // A pack takes the steps of its slowest lane, so outages of like size go together.
    std::vector<double> sizes(list_.shapes.size(), kInfinity);
    for (int outage : outages) {
        if (list_.shapes[outage].kind == ContingencyList::Kind::general) continue;
        const Power<double> lost = lost_power(list_.shapes[outage], view, point.own);
        sizes[outage] = magnitude(lost.p) + magnitude(lost.q);
    }
    std::ranges::stable_sort(outages, std::greater{}, [&](int outage) { return sizes[outage]; });
    std::vector<Analysed> states = analysis_.analyse(point, monitored, outages, options, *transfers_.interrupt);
    if (recorder) *effects = recorder->finish(transfer);
    if (recorder && base_case.model == Model::ac) {
        const OutageTrials trials{analysis_, list_, *base_case.factors, monitored, point, *transfers_.interrupt,
                                  **effects};
        trials.keep_guesses(outages, in_use);
        trials.measure_amplification(outages);
    }
    for (int n = 0; n < length(outages); ++n)
        if (!states[n].is_solved) unsolved.push_back(outages[n]);
    std::ranges::sort(unsolved);
    std::erase_if(states, [](const Analysed& state) { return state.readings.empty(); });
    std::ranges::move(exact, std::back_inserter(states));
    std::ranges::sort(states, {}, [](const Analysed& state) { return state.readings[0].id.outage; });
    return states;
}

void ContingencyCheck::analyse_unchanged_case(BaseCaseCache& base_case) {
    const View view = transfers_.flows.state_of(base_case.model).view(0);
    checked = applying.checked;
    read_point(base_case, present_);
    if (can_be_screened(view.grid, transfers_.study) && transfers_.flows.prepared.dc_base_is_sound)
        base_case.factors.emplace(transfers_.flows.prepared, transfers_.study, list_, view, *transfers_.interrupt);
    screen_of(base_case.model).begin(base_case, view, present_.own);
    std::vector<int> unsolved;
    for (const Analysed& state : analyse_all(base_case, base_case.after_outage, present_, unsolved, &base_case.effects))
        base_case.existing.set(state.readings[0].id.outage, state.readings);
    for (int outage : unsolved) base_case.is_unsolved[outage] = true;
}

template <class Visit>
void ContingencyCheck::analyse_candidates(const BaseCaseCache& base_case, const OperatingPoint& point,
                                          ContingencyScreen::Purpose purpose, Visit&& visit) {
    const View view = transfers_.flows.state_of(base_case.model).view(0);
    const double transfer = transfers_.opfs_of(base_case.model)[0].controls.transfer();
    std::vector<int> outages;
    expected_cut = 0;
    for (const Candidate& candidate : screen_of(base_case.model)
                                          .choose({base_case, base_case.after_outage, view, point.own, transfer,
                                                   checked, purpose, transfers_.effort.is_warm})) {
        if (is_in_use(candidate.outage)) continue;
        outages.push_back(candidate.outage);
        expected_cut = larger(candidate.urgency, expected_cut);
    }
    LimitsInForce& in_force = transfers_.in_force_of(base_case.model)[0];
    const bool is_at_zero = &point == &in_force.zero_transfer;
    AnalysisOptions options;
    options.matters = [&](const Reading& reading) {
        return purpose != ContingencyScreen::Purpose::solvability && (is_at_zero || in_force.may_be_broken(reading));
    };
    if (is_at_zero)
        options.on_solved = [&](int, int outage, const View& after, int) { in_force.keep_rough_state(outage, after); };
    for (int first = 0; first < length(outages); first += kLanes) {
        const auto some = std::span<const int>(outages).subspan(first, std::min(kLanes, length(outages) - first));
        std::vector<Analysed> states =
            analysis_.analyse(point, base_case.after_outage, some, options, *transfers_.interrupt);
        if (!visit(some, states)) return;
    }
}

std::optional<Reading> ContingencyCheck::check_zero_transfer(const BaseCaseCache& base_case) {
    LimitsInForce& in_force = transfers_.in_force_of(base_case.model)[0];
    State<double>& state = transfers_.flows.state_of(base_case.model);
    checked.clear();
    std::ranges::copy_if(applying.checked, std::back_inserter(checked),
                         [&](int outage) { return !base_case.is_unsolved[outage]; });
    if (base_case.model == Model::ac && state.changed_rows() > kMostChangedRows) state.refactorise();
    read_point(base_case, in_force.zero_transfer);
    const bool is_known = is_unchanged_case_ && base_case.is_analysed;
    in_force.begin_contingencies(analysis_, *transfers_.interrupt, is_known ? &base_case.existing : nullptr);
    screen_of(base_case.model).begin(base_case, state.view(0), in_force.zero_transfer.own);

    std::optional<Reading> worst;
    const auto judge = [&](std::span<const Reading> readings) {
        for (const Reading& reading : readings)
            if ((!worst || more_severe(reading, *worst)) && in_force.blocks(reading)) worst = reading;
    };
    const auto take = [&](const std::vector<Analysed>& states) {
        for (const Analysed& each : states) {
            if (!each.readings.empty()) in_force.record(each.readings[0].id.outage, each.readings);
            judge(each.readings);
        }
    };
    std::vector<int> unsolved;
    const bool may_block = transfers_.study.may_block() && !in_force.accepts_violations;
    if (is_known) {
        for (int n = 0; transfers_.study.existing == OnViolation::block && n < length(checked); ++n)
            judge(base_case.existing.of(checked[n]));
    } else if (transfers_.effort.is_thorough) {
        take(analyse_all(base_case, base_case.after_outage, in_force.zero_transfer, unsolved, nullptr));
        in_force.take_as_complete();
    } else if (may_block || base_case.model == Model::ac) {
        using Purpose = ContingencyScreen::Purpose;
        analyse_candidates(base_case, in_force.zero_transfer, may_block ? Purpose::limits : Purpose::solvability,
                           [&](auto outages, auto& states) {
                               if (may_block) take(states);
                               for (int n = 0; n < length(outages); ++n)
                                   if (!states[n].is_solved) unsolved.push_back(outages[n]);
                               return base_case.model == Model::ac ? unsolved.empty() : !worst;
                           });
        if (may_block) in_force.take_as_complete();
    }
    if (!unsolved.empty()) return Reading{{LimitId::Kind::no_solution, 0, std::ranges::min(unsolved)}, 0, 0};
    return worst;
}

void ContingencyCheck::start_search(const BaseCaseCache& base_case) {
    in_use = found_by_inspection;
    seeded_.clear();
    is_first_look_ = true;
    for (int n = 0; transfers_.effort.is_warm && n < length(base_case.near_limits); ++n) {
        const LimitId id = base_case.near_limits[n].id;
        if (!std::ranges::binary_search(checked, id.outage)) continue;
        seeded_.push_back(id);
        if (!is_in_use(id.outage)) in_use.push_back(id.outage);
    }
}

State<double>* ContingencyCheck::solve(const BaseCaseCache& base_case, int outage) {
    read_point(base_case, present_);
    return analysis_.solve(present_, base_case.after_outage, outage);
}

bool ContingencyCheck::observe(const BaseCaseCache& base_case, bool with_slopes) {
    ReducedOpf& opf = transfers_.opfs_of(base_case.model)[0];
    LimitsInForce& in_force = transfers_.in_force_of(base_case.model)[0];
    const MonitoredSet& monitored = base_case.after_outage;
    unsolved_outage = kIntact;
    if (!in_use.empty()) read_point(base_case, present_);
    // The linear model's losses have moved by then, and the ac model's search starts elsewhere.
    const bool is_at_zero =
        std::exchange(is_first_look_, false) && base_case.model != Model::ac && base_case.model != Model::linear;
    bool any = false;
    std::vector<Reading> found;
    for (int outage : in_use) {
        transfers_.interrupt->check();
        State<double>* state =
            analysis_.solve(present_, monitored, outage, transfers_.effort.is_thorough ? 0 : kSampleTolerance);
        if (!state) {
            in_force.solves_at_zero_transfer({&outage, 1});
            unsolved_outage = outage;
            break;
        }
        const View view = state->view(0);
        found.clear();
        monitored.scan(*state, 1, &found);
        for (Reading& reading : found) reading.id.outage = outage;
        if (is_at_zero) in_force.take_state_at_zero_transfer(outage, view, found);
        opf.read(outage, monitored, view);
        std::erase_if(seeded_, [&](LimitId id) {
            if (id.outage == outage) opf.track(id, monitored, view);
            return id.outage == outage;
        });
        any |= admit(opf, in_force, monitored, view, found, kNewLimitsPerOutage);

        std::vector<int> lacking;
        for (int t = 0; with_slopes && t < length(opf.tracked); ++t)
            if (opf.tracked[t].id.outage == outage && !opf.tracked[t].has_slopes) lacking.push_back(t);
        if (lacking.empty()) continue;
        if (base_case.model == Model::ac && !state->refactorise()) {
            unsolved_outage = outage;
            break;
        }
        opf.find_slopes(outage, state->view(0), transfers_.sensitivities);
        for (int t : lacking)
            if (opf.tracked[t].id.kind == LimitId::Kind::deviation)
                opf.subtract_intact_slopes(t, transfers_.flows.state_of(base_case.model).view(0),
                                           transfers_.sensitivities);
    }
    return any;
}

// Outages that overload the same branch mostly fall together, so each limit puts forward its worst one alone.
bool ContingencyCheck::find_more(const BaseCaseCache& base_case, int most) {
    LimitsInForce& in_force = transfers_.in_force_of(base_case.model)[0];
    State<double>& state = transfers_.flows.state_of(base_case.model);
    if (base_case.model == Model::ac && state.changed_rows() > kMostChangedRows) state.refactorise();
    read_point(base_case, present_);
    std::map<LimitId, Reading> worst;
    std::vector<int> unsolved;
    analyse_candidates(base_case, present_, ContingencyScreen::Purpose::limits, [&](auto outages, auto& states) {
        for (Analysed& each : states) in_force.drop_unmonitored(each.readings);
        in_force.look_ahead(states);
        const size_t before = worst.size();
        for (int n = 0; n < length(outages); ++n) {
            if (!states[n].is_solved) unsolved.push_back(outages[n]);
            in_force.keep_broken(states[n].readings);
            for (const Reading& reading : states[n].readings) {
                const auto [entry, is_new] = worst.try_emplace({reading.id.kind, reading.id.whole().index}, reading);
                if (!is_new && more_severe(reading, entry->second)) entry->second = reading;
            }
        }
        return worst.empty() ? unsolved.empty() : length(worst) < most && worst.size() > before;
    });
    std::vector<Reading> ranked;
    for (const auto& entry : worst) ranked.push_back(entry.second);
    std::ranges::sort(ranked, more_severe);

    const int before = length(in_use);
    for (const Reading& reading : ranked)
        if (length(in_use) < before + most && !is_in_use(reading.id.outage)) in_use.push_back(reading.id.outage);
    // An outage without a power flow waits until the limits have cut the transfer back, which mostly cures it.
    // It may have had none to begin with.
    if (!unsolved.empty() && !in_force.solves_at_zero_transfer(unsolved)) return false;
    if (length(in_use) == before && !unsolved.empty()) in_use.push_back(unsolved[0]);
    return length(in_use) > before;
}

void ContingencyCheck::inspect(const BaseCaseCache& base_case, bool audits, Inspection& out,
                               std::optional<OutageEffects>* effects) {
    MonitoredSet monitored = base_case.after_outage;
    monitored.set_alarm_fraction(kHeavy);
    read_point(base_case, present_);
    std::vector<Analysed> states = analyse_all(base_case, monitored, present_, out.unsolved, effects);
    inspect_readings(transfers_.in_force_of(base_case.model)[0], states, audits, out);
}

}  // namespace atcfast
