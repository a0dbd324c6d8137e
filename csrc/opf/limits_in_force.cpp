#include "opf/limits_in_force.hpp"

namespace atcfast {
namespace {

constexpr size_t kMostStatesKept = 128;
// A level that stays where it was at zero transfer differs from that by the two power flows' errors.
constexpr double kHeldSlack = 2e-7;

std::vector<double> state_of(const View& view) {
    std::vector<double> x(view.grid.node_count() * block_of(view.model));
    for (int row = 0; row < length(x); ++row) x[row] = view.at.x[row];
    return x;
}

}  // namespace

void LimitsInForce::begin(const Study& study, const BaseCaseCache& base_case, TransferFactors& factors,
                          const Topology& intact, std::span<const Reading> violations, Strided x) {
    study_ = &study;
    intact_ = &intact;
    base_case_ = &base_case;
    factors_ = &factors;
    intact_x_ = x;
    own_.clear();
    own_.set(kIntact, violations);
    diverged_outage = kIntact;
}

void LimitsInForce::begin_contingencies(ContingencyAnalysis& analysis, Interrupt& interrupt, const Violations* known) {
    analysis_ = &analysis;
    interrupt_ = &interrupt;
    known_ = known;
    solved_.clear();
    rough_.clear();
}

bool LimitsInForce::is_existing(LimitId id, bool above) const {
    if (!base_case_->existing.breaks(id, above)) return false;
    return id.kind != LimitId::Kind::branch_end ||
           magnitude(base_case_->existing.find(id)->level) > intact_->ratings.value_or(id.index / 2, 0) + kBrokenBy;
}

bool LimitsInForce::is_ignored(LimitId id, bool above) const {
    return (study_->existing == OnViolation::ignore || accepts_violations) && is_existing(id, above);
}

bool LimitsInForce::is_below_cutoff(LimitId id) {
    return id.kind == LimitId::Kind::branch_end && id.index / 2 < base_case_->intact.grid().ac_branches &&
           factors_->is_below_cutoff(id.index / 2, id.outage);
}

bool LimitsInForce::blocks(const Reading& reading) {
    const OnViolation rule = is_existing(reading.id, reading.is_above()) ? study_->existing : study_->in_scenario;
    return rule == OnViolation::block && reading.is_broken() && !accepts_violations && !is_below_cutoff(reading.id);
}

bool LimitsInForce::is_voltage(LimitId id) const {
    return id.kind == LimitId::Kind::variable && base_case_->intact.grid().is_ac_bus(id.index / 2);
}

bool LimitsInForce::needs_solving(LimitId id) const {
    if (id.outage == kIntact || solved_.contains(id.outage)) return false;
    return !known_ || (study_->voltage_cutoff > 0 && is_voltage(id) && !known_->find(id));
}

void LimitsInForce::keep_rough_state(int outage, const View& view) {
    if (study_->voltage_cutoff > 0 && rough_.size() < kMostStatesKept) rough_[outage] = state_of(view);
}

void LimitsInForce::take_state_at_zero_transfer(int outage, const View& view, std::span<const Reading> violations) {
    solved_[outage] = study_->voltage_cutoff > 0 ? state_of(view) : std::vector<double>{};
    if (!known_) own_.set(outage, violations);
}

bool LimitsInForce::may_be_broken(Reading reading) {
    const LimitId id = reading.id;
    if (is_ignored(id, reading.is_above()) || is_below_cutoff(id)) return false;
    if (!needs_solving(id)) return is_beyond_bound(reading);
    if (!is_voltage(id) || !rough_.contains(id.outage)) return true;
    const double rise = reading.level - rough_[id.outage][id.index];
    return (reading.is_above() ? rise : -rise) + kMostDoubt > study_->voltage_cutoff;
}

void LimitsInForce::solve_at_zero_transfer(std::span<const int> outages) {
    if (solved_.size() > kMostStatesKept) solved_.clear();
    AnalysisOptions options;
    options.on_solved = [&](int, int outage, const View& view, int) {
        solved_[outage] = study_->voltage_cutoff > 0 ? state_of(view) : std::vector<double>{};
    };
    const std::vector<Analysed> states =
        analysis_->analyse(zero_transfer, base_case_->after_outage, outages, options, *interrupt_);
    for (int n = 0; n < length(outages); ++n) {
        if (!known_) own_.set(outages[n], states[n].readings);
        if (states[n].is_solved) continue;
        solved_[outages[n]] = zero_transfer.own.state.x;
        if (diverged_outage == kIntact) diverged_outage = outages[n];
    }
}

void LimitsInForce::look_ahead(std::span<const Analysed> states) {
    std::vector<int> outages;
    for (const Analysed& state : states)
        if (std::ranges::any_of(state.readings, [&](const Reading& reading) { return needs_solving(reading.id); }))
            outages.push_back(state.readings[0].id.outage);
    if (!outages.empty()) solve_at_zero_transfer(outages);
}

bool LimitsInForce::solves_at_zero_transfer(std::span<const int> outages) {
    std::vector<int> untried;
    std::ranges::copy_if(outages, std::back_inserter(untried),
                         [&](int outage) { return !solved_.contains(outage) && !rough_.contains(outage); });
    if (!untried.empty()) solve_at_zero_transfer(untried);
    return diverged_outage == kIntact;
}

const Reading* LimitsInForce::violation(LimitId id) {
    if (needs_solving(id)) solve_at_zero_transfer({&id.outage, 1});
    return (id.outage == kIntact || !known_ ? own_ : *known_).find(id);
}

Range LimitsInForce::of(LimitId id, Range own) {
    if (id.kind >= LimitId::Kind::balance) return own;
    if (is_ignored(id, true)) own.upper = kInfinity;
    if (is_ignored(id, false)) own.lower = -kInfinity;
    if ((own.lower == -kInfinity && own.upper == kInfinity) || is_below_cutoff(id)) return kUnlimited;

    const Reading* broken = violation(id);
    const bool gives_way =
        study_->voltage_cutoff > 0 && (is_voltage(id) || (broken && id.kind == LimitId::Kind::deviation));
    if (!broken && !gives_way) return own;
    const double level = broken                 ? broken->level
                         : id.outage == kIntact ? intact_x_[id.index]
                                                : solved_.at(id.outage)[id.index];
    const double margin = gives_way ? study_->voltage_cutoff : 0;
    Range reached{level - margin, level + margin};
    if (broken && accepts_violations && broken->is_broken())
        (broken->is_above() ? reached.upper : reached.lower) = broken->is_above() ? kInfinity : -kInfinity;
    if (id.kind == LimitId::Kind::branch_end) {
        const double most = larger(magnitude(reached.lower), magnitude(reached.upper));
        reached = {-most, most};
    }
    return {smaller(own.lower, reached.lower), larger(own.upper, reached.upper)};
}

const Reading* LimitsInForce::held_at(LimitId id, double bound) {
    const Reading* broken = id.kind < LimitId::Kind::balance ? violation(id) : nullptr;
    return broken && broken->is_broken() && magnitude(broken->level) == magnitude(bound) ? broken : nullptr;
}

void LimitsInForce::drop_unmonitored(std::vector<Reading>& readings) {
    std::erase_if(readings, [&](const Reading& reading) {
        return is_ignored(reading.id, reading.is_above()) || is_below_cutoff(reading.id);
    });
}

bool LimitsInForce::is_beyond_bound(Reading& reading) {
    const bool above = reading.is_above();
    const Range range = of(reading.id, above ? Range{-kInfinity, reading.bound} : Range{reading.bound, kInfinity});
    const double bound = above ? range.upper : range.lower, slack = bound == reading.bound ? 0 : kHeldSlack;
    reading.bound = bound;
    return above ? reading.level > bound + slack : reading.level < bound - slack;
}

void LimitsInForce::keep_broken(std::vector<Reading>& readings) {
    std::erase_if(readings, [&](Reading& reading) { return !is_beyond_bound(reading); });
}

double LimitsInForce::worsening(const Reading& reading) {
    const Reading* before = reading.id.outage == kIntact || !known_ ? violation(reading.id) : known_->find(reading.id);
    const bool same_side =
        before && (reading.id.kind == LimitId::Kind::branch_end || before->is_above() == reading.is_above());
    return reading.excess() - (same_side ? before->excess() : 0);
}

}  // namespace atcfast
