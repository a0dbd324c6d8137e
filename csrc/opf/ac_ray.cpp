#include "opf/ac_ray.hpp"

#include "opf/transfer_path.hpp"

namespace atcfast {
namespace {

constexpr int kMostProbes = 1000;

struct Precision {
    double mismatch, excess;    // pu
    double transfer, collapse;  // shares of the transfer
};
constexpr Precision kForOneState{0, 2e-7, 1e-7, 2e-6}, kForASample{1e-7, 5e-6, 2e-5, 4e-5};
constexpr double kSmallTransfer = 0.1;   // pu; the share above is of no less
constexpr double kWorthOfExcess = 1e-4;  // the share of the transfer that a limit's excess may be worth
constexpr double kNextToNothing = 3e-5, kNoisyExcess = 1e-5;  // pu
constexpr double kFlat = 1e-5;                                // a slope that is noise
constexpr double kNoise = 3e-8;                               // pu, in a limit's level

constexpr double kFirstStep = 0.01;  // of the load, when nothing says how far the limit is
constexpr double kGrowth = 2.5;      // of the transfer, from one step to the next
constexpr double kRetryFrom = 7;     // times nearer
constexpr double kBlindCut = 0.3;    // of the bracket, for a limit whose slope is not known yet
constexpr double kLeastCut = 0.02, kDeepestCut = 0.99;

constexpr int kWalkingSteps = 8, kMostPeaks = 4;
constexpr double kBulgeSafety = 2;
// A voltage cut-off of this much, in pu, is more than a voltage bulges after an outage.
constexpr double kCoversBulges = 5e-3;
// Where it is not, these shares of the transfer are checked; by a sample, every other one.
constexpr std::array kSharesChecked{0.02, 0.07, 0.15, 0.33, 0.5, 0.7};
constexpr double kBindsSoonAfter = 1.1;  // times the transfer, for where a limit would bind

// The top of level(s) = from + (to - from) s + bulge s (1 - s) for s from 0 to 1, and where it is.
std::pair<double, double> top(double from, double to, double bulge) {
    if (bulge <= magnitude(to - from)) return {larger(from, to), to > from};
    const double place = (1 + (to - from) / bulge) / 2;
    return {from + bulge * place * place, place};
}

// How far a quantity would be past its bound in force at this level, on that side.
double excess_at(LimitsInForce& in_force, const MonitoredSet& monitored, const View& view, LimitId id, double level,
                 double side) {
    Range range = id.kind == LimitId::Kind::variable ? monitored.band(id.index) : monitored.limit(id, view).range;
    const auto excess = [&] { return side > 0 ? level - range.upper : range.lower - level; };
    if (excess() <= 0) return excess();
    range = monitored.limit(id, view).range;
    if (excess() > 0) range = in_force.of(id, range);
    return excess();
}

class Ray {
public:
    Ray(Transfers<double>& transfers, const BaseCaseCache& base_case);

    RayFindings run();

private:
    // A tracked limit's excess, or the sink's.
    struct Trend {
        double transfer = kNaN, excess = kNaN, slope = kNaN;

        bool is_measured = false;                             // rather than taken from the unchanged case
        double anchor_transfer = kNaN, anchor_excess = kNaN;  // the last point that was clear of the one before

        void add(double at, double level) {
            transfer = at;
            excess = level;
            if (at == anchor_transfer || (is_measured && magnitude(level - anchor_excess) <= 30 * kNoise)) return;
            is_measured = !std::isnan(anchor_transfer);
            if (is_measured) slope = (level - anchor_excess) / (at - anchor_transfer);
            anchor_transfer = at;
            anchor_excess = level;
        }
        double root() const { return slope > kFlat ? transfer - excess / slope : kNaN; }
    };
    enum class Verdict { feasible, broken, unsolved };

    // A limit that the transfer hardly moves must be met more closely.
    bool is_broken(const Trend& trend) const {
        const double worth = kWorthOfExcess * larger(transfer_, kSmallTransfer) * trend.slope;
        return trend.excess > smaller(larger(worth, kForOneState.excess), precision_.excess);
    }
    Verdict probe(double transfer);
    // The limit, by its place in trends_, whose root comes first; of the broken ones, if there are any.
    int first_limit(bool among_broken) const;
    bool find_edge(double transfer);
    bool find_secure_edge(double transfer);
    // These two return a transfer below the present one that breaks a limit, or NaN.
    double walk();
    double check_outages_on_the_way();
    void read_levels(std::vector<double>& levels) const;
    void maximise_objective();
    void finish();

    Transfers<double>& transfers_;
    const BaseCaseCache& base_case_;
    ReducedOpf& opf_;
    const Precision precision_;
    const LimitPoint* guide_;
    TransferPath path_;
    const double reach_, sink_reach_;
    double transfer_ = 0, feasible_ = 0, broken_ = kInfinity;
    Cause cause_ = Cause::none;
    int binding_ = 0, collapse_outage_ = kIntact, probes_ = 0;
    std::vector<Trend> trends_;  // the sink's, and then by tracked limit
    std::vector<LimitId> bulging_;
    RayFindings findings_;
};

Ray::Ray(Transfers<double>& transfers, const BaseCaseCache& base_case)
    : transfers_(transfers),
      base_case_(base_case),
      opf_(transfers.opfs[0]),
      precision_(transfers.effort.is_thorough ? kForOneState : kForASample),
      guide_(transfers.effort.is_warm && !base_case.limit_points.empty() ? &base_case.limit_points[0] : nullptr),
      path_(transfers, opf_.controls.in_source, opf_.controls.in_sink, precision_.mismatch),
      reach_(scalars(opf_.controls.upper.data())[0]),
      sink_reach_(scalars(opf_.controls.upper.data())[1]),
      trends_{{0, -sink_reach_, 1, true, 0, -sink_reach_}} {
    const Grid& grid = transfers.flows.state.grid;
    for (int node : grid.bus_nodes) bulging_.push_back({LimitId::Kind::variable, 2 * node + 1});
    for (const Plant& plant : grid.plants)
        if (transfers.study.reactive_limits && transfers.study.island_matters[grid.nodes[plant.node].island])
            bulging_.push_back({LimitId::Kind::reactive, plant.node});
}

Ray::Verdict Ray::probe(double transfer) {
    ++probes_;
    transfer_ = transfer;
    const bool is_solved = path_.go(transfer);
    if (is_solved) transfers_.observe(base_case_, 1, false);
    if (!is_solved || transfers_.unsolved_outage() != kIntact) {
        collapse_outage_ = is_solved ? transfers_.unsolved_outage() : kIntact;
        if (transfer == 0 && is_solved) transfers_.in_force[0].diverged_outage = collapse_outage_;
        return Verdict::unsolved;
    }
    trends_[0].add(transfer, path_.followed() - sink_reach_);
    for (int t = 0; t < length(opf_.tracked); ++t) {
        const TrackedLimit& entry = opf_.tracked[t];
        if (t + 1 == length(trends_)) trends_.emplace_back();
        if (entry.id.kind >= LimitId::Kind::balance) continue;
        Trend& trend = trends_[t + 1];
        const bool is_new = std::isnan(trend.transfer);
        trend.add(transfer, entry.excess());
        if (!is_new || !transfers_.effort.is_warm) continue;
        const auto known = std::ranges::find(base_case_.near_limits, entry.id, &NearLimit::id);
        if (known != base_case_.near_limits.end()) trend.slope = known->slope;
    }
    return std::ranges::any_of(trends_, [&](const Trend& trend) { return is_broken(trend); }) ? Verdict::broken
                                                                                              : Verdict::feasible;
}

int Ray::first_limit(bool among_broken) const {
    int first = -1;
    double earliest = kInfinity;
    for (int n = 0; n < length(trends_); ++n) {
        if (among_broken && !is_broken(trends_[n])) continue;
        const double root = among_broken && std::isnan(trends_[n].root()) ? -kInfinity : trends_[n].root();
        // Of two equal limits, such as parallel circuits, rounding must not decide which is named.
        if (!(root < earliest - 1e-9)) continue;
        earliest = root;
        first = n;
    }
    return first;
}

// Ends at a feasible point next to one that is not, starting from the bracket and from this guess.
bool Ray::find_edge(double transfer) {
    double unsolved = kInfinity, failed_stride = kInfinity, width_before = kInfinity;
    for (int round = 0; probes_ < kMostProbes; ++round) {
        const Verdict verdict = probe(transfer);
        const double scale = larger(transfer, kSmallTransfer), fine = precision_.transfer * scale;
        if (transfers_.has_diverged() || (verdict == Verdict::unsolved && transfer <= feasible_)) return false;
        if (verdict == Verdict::unsolved) failed_stride = (unsolved = transfer) - feasible_;
        else if (transfer >= unsolved) unsolved = kInfinity;
        if (verdict == Verdict::broken && transfer > feasible_) broken_ = transfer;
        if (verdict == Verdict::feasible) feasible_ = transfer;
        if (verdict == Verdict::unsolved && failed_stride <= precision_.collapse * scale) {
            cause_ = Cause::collapse;
            const int outage = collapse_outage_;
            // So near the edge, a state that was solved once may not be again.
            for (double gap = precision_.collapse; probe(feasible_) != Verdict::feasible; gap *= 10) {
                if (gap > 1e-2) return false;
                feasible_ *= 1 - gap;
            }
            collapse_outage_ = outage;
            return true;
        }

        const int first = verdict == Verdict::unsolved ? -1 : first_limit(verdict == Verdict::broken);
        double next = first < 0 ? kNaN : trends_[first].root();
        // Near its nose a state's levels are too noisy to close in any further.
        if (verdict == Verdict::broken && transfer <= feasible_ && trends_[first].excess > kNoisyExcess) {
            broken_ = transfer;
            feasible_ = 0;
        }
        if (verdict == Verdict::broken && transfer <= larger(feasible_, kNextToNothing)) {
            binding_ = first;
            cause_ = first == 0 ? Cause::sink : Cause::limit;
            return transfer <= feasible_ || probe(feasible_) != Verdict::unsolved;
        }
        if (verdict == Verdict::feasible) {
            const auto nearest = std::ranges::max_element(
                trends_, {}, [](const Trend& trend) { return larger(trend.excess, -kInfinity); });
            bool has_arrived = first >= 0 && (next - transfer <= fine || trends_[first].excess >= -kNoise);
            // A held limit that the transfer does not move here is at its bound all the way.
            if (has_arrived && !trends_[first].is_measured) {
                has_arrived = false;
                next = transfer + kLeastCut * scale;
            }
            if (has_arrived || transfer >= reach_ || broken_ - transfer <= fine) {
                binding_ = has_arrived ? first : static_cast<int>(nearest - trends_.begin());
                cause_ = transfer >= reach_ ? Cause::source : binding_ == 0 ? Cause::sink : Cause::limit;
                return true;
            }
        }
        const double ceiling = smaller(broken_, unsolved), width = ceiling - feasible_;
        const bool is_slow = round % 4 == 3 && width > std::exchange(width_before, width) / 2;
        // A failure from afar may be the start's fault, so it is tried again from nearer.
        if (unsolved < broken_ && !(next < unsolved) && kRetryFrom * width <= failed_stride) next = unsolved;
        else if (ceiling == kInfinity) next = smaller(smaller(next, kGrowth * transfer), reach_);
        else if (verdict == Verdict::broken && std::isnan(next)) next = ceiling - kBlindCut * width;
        else if (verdict == Verdict::broken && next <= feasible_)
            next = feasible_ == 0 ? ceiling - kDeepestCut * width : feasible_ + width / 2;
        else if (is_slow || !(next > feasible_ && next < ceiling)) next = feasible_ + width / 2;
        if (width <= fine && verdict == Verdict::broken) next = feasible_;
        transfer = next;
    }
    return false;
}

bool Ray::find_secure_edge(double transfer) {
    while (find_edge(transfer)) {
        if (transfer_ <= kNextToNothing || !transfers_.analyse_contingencies(base_case_)) return true;
        const double at = transfer_;
        feasible_ = 0;
        const Verdict verdict = probe(at);
        if (verdict == Verdict::broken) broken_ = at;
        transfer = verdict == Verdict::feasible
                       ? at
                       : at * (1 - std::clamp(transfers_.contingencies->expected_cut, kLeastCut, kDeepestCut));
    }
    return false;
}

void Ray::read_levels(std::vector<double>& levels) const {
    const State<double>& state = transfers_.flows.state;
    for (const LimitId& id : bulging_)
        levels.push_back(id.kind == LimitId::Kind::variable ? state.x[id.index] : state.surplus()[2 * id.index + 1]);
}

double Ray::walk() {
    const double end = transfer_, step = end / kWalkingSteps;
    std::array<std::vector<double>, kWalkingSteps + 1> levels;
    for (const LimitId& id : bulging_)
        levels[0].push_back(id.kind == LimitId::Kind::variable ? transfers_.at_zero[id.index]
                                                               : transfers_.surplus_at_zero[2 * id.index + 1]);
    read_levels(levels.back());
    for (int n = 1; n < kWalkingSteps; ++n) {
        feasible_ = (n - 1) * step;
        if (probe(n * step) != Verdict::feasible) return n * step;
        read_levels(levels[n]);
    }
    const View view = transfers_.flows.state.view(0);
    std::vector<std::pair<double, double>> peaks;  // excess and transfer
    findings_.bulges.clear();
    for (int q = 0; q < length(bulging_); ++q) {
        Bulge bulge{bulging_[q], 0, 0};
        for (int n = 1; n < kWalkingSteps; ++n) {
            const double before = levels[n - 1][q], level = levels[n][q], after = levels[n + 1][q];
            const double off_line = level - std::lerp(levels[0][q], levels.back()[q], double(n) / kWalkingSteps);
            const double per_square = off_line / (n * step * (end - n * step));
            bulge.up = larger(per_square, bulge.up);
            bulge.down = larger(-per_square, bulge.down);
            const double curvature = 2 * (2 * level - before - after), side = curvature > 0 ? 1 : -1;
            const auto [peak, place] = top(side * before, side * after, side * curvature);
            if (place == 0 || place == 1) continue;
            const double with_margin = side * (peak + side * curvature / 16);
            const double excess =
                excess_at(transfers_.in_force[0], base_case_.intact, view, bulging_[q], with_margin, side);
            if (excess > kBrokenBy) peaks.emplace_back(excess, (n - 1 + 2 * place) * step);
        }
        if (larger(bulge.up, bulge.down) * end * end > kBrokenBy) findings_.bulges.push_back(bulge);
    }
    std::ranges::sort(peaks, std::greater{});
    peaks.resize(std::min(length(peaks), kMostPeaks));
    std::ranges::sort(peaks, {}, &std::pair<double, double>::second);
    for (const auto& [excess, at] : peaks) {
        feasible_ = std::floor(at / step) * step;
        if (probe(at) != Verdict::feasible) return at;
    }
    return kNaN;
}

double Ray::check_outages_on_the_way() {
    const double end = transfer_;
    feasible_ = 0;
    for (int n = 0; n < length(kSharesChecked); n += transfers_.effort.is_thorough ? 1 : 2) {
        const double at = kSharesChecked[n] * end;
        if (probe(at) != Verdict::feasible ||
            (transfers_.analyse_contingencies(base_case_) && probe(at) != Verdict::feasible))
            return at;
    }
    return kNaN;
}

// An interface's flow, or what is delivered, can turn back before any limit.
void Ray::maximise_objective() {
    const double end = transfer_, at_end = opf_.objective();
    const auto objective = [&](double transfer) {
        return probe(transfer) == Verdict::feasible ? opf_.objective() : -kInfinity;
    };
    int best = kWalkingSteps;
    double highest = at_end;
    for (int n = 0; n < kWalkingSteps; ++n)
        if (const double value = objective(n * end / kWalkingSteps); value > highest)
            std::tie(best, highest) = std::pair(n, value);
    if (best == kWalkingSteps && objective(end * (1 - 1e-3)) <= at_end + kNoise) {
        probe(end);
        return;
    }
    double low = std::max(best - 1, 0) * end / kWalkingSteps,
           high = std::min(best + 1, kWalkingSteps) * end / kWalkingSteps;
    while (high - low > 1e-4 * end) {
        const double left = low + 0.45 * (high - low), right = low + 0.55 * (high - low);
        objective(left) < objective(right) ? low = left : high = right;
    }
    probe(low);
    cause_ = Cause::none;
}

void Ray::finish() {
    for (int t = 0; t < length(opf_.tracked); ++t)
        if (const Trend& trend = trends_[t + 1];
            trend.root() <= kBindsSoonAfter * transfer_ || (cause_ == Cause::limit && t + 1 == binding_))
            findings_.near_limits.push_back({opf_.tracked[t].id, trend.slope});
    Reading reading{{LimitId::Kind::collapse, 0, collapse_outage_}, 0, 0};
    if (cause_ == Cause::limit) reading = opf_.tracked[binding_ - 1].reading();
    const double slope = trends_[binding_].slope;
    transfers_.finish(base_case_, 0, cause_, reading, slope > 0 ? slope : kInfinity);
    if (transfers_.effort.is_thorough) transfers_.price_present_point(base_case_);
}

RayFindings Ray::run() {
    const Study& study = transfers_.study;
    transfers_.begin(base_case_, 1, guide_);
    if (guide_) path_.guide_by(*guide_);
    double load = 0;
    for (double each : transfers_.flows.conditions.node_load) load += magnitude(each);
    double transfer = smaller(smaller(reach_, sink_reach_), guide_ ? scalars(guide_->warm.moves.data())[0]
                                                                   : larger(kFirstStep * load, kSmallTransfer));

    const bool checks_outages = transfers_.contingencies && (study.reactive_limits || study.limits_deviation() ||
                                                             study.voltage_cutoff < kCoversBulges);
    for (;;) {
        const bool has_edge = find_secure_edge(transfer);
        if (transfers_.has_diverged()) {
            transfers_.finish(base_case_, 0, Cause::none, {}, 0);
            return {};
        }
        if (!has_edge) {
            transfers_.give_up(1, Status::failed);
            return {};
        }
        const double edge = transfer_;
        if (edge < kBrokenBy / kSmallTransfer) break;
        const bool walks = !guide_ || may_bulge_past_a_limit(transfers_, base_case_, guide_->bulges, 0);
        if (!walks && !checks_outages) break;
        const std::vector<Trend> at_edge = trends_;
        const int outage_at_edge = collapse_outage_;
        transfer = walks ? walk() : kNaN;
        transfer_ = edge;
        if (std::isnan(transfer) && checks_outages) transfer = check_outages_on_the_way();
        if (std::isnan(transfer)) {
            feasible_ = 0;
            const Verdict verdict = probe(edge);
            if (verdict == Verdict::feasible || (verdict == Verdict::broken && trends_.size() == at_edge.size())) {
                std::ranges::copy(at_edge, trends_.begin());
                collapse_outage_ = outage_at_edge;
                break;
            }
            transfer = edge;
        }
        broken_ = kInfinity;
    }
    if (study.objective != Objective::transfer && transfer_ > 0) maximise_objective();
    finish();
    return std::move(findings_);
}

}  // namespace

RayFindings follow_ray(Transfers<double>& transfers, const BaseCaseCache& base_case) {
    return Ray(transfers, base_case).run();
}

template <class T>
bool may_bulge_past_a_limit(Transfers<T>& transfers, const BaseCaseCache& base_case, const std::vector<Bulge>& bulges,
                            int index) {
    const View view = transfers.flows.state.view(index);
    const double transfer = transfers.opfs[index].controls.transfer(), square = kBulgeSafety * transfer * transfer;
    return std::ranges::any_of(bulges, [&](const Bulge& bulge) {
        const bool is_voltage = bulge.id.kind == LimitId::Kind::variable;
        const int row = is_voltage ? bulge.id.index : 2 * bulge.id.index + 1;
        const double from = lane((is_voltage ? transfers.at_zero : transfers.surplus_at_zero)[row], index),
                     to = (is_voltage ? view.at.x : view.surplus)[row];
        for (const auto& [side, size] : {std::pair{1.0, bulge.up}, std::pair{-1.0, bulge.down}})
            if (square * size > magnitude(to - from) &&
                excess_at(transfers.in_force[index], base_case.intact, view, bulge.id,
                          side * top(side * from, side * to, square * size).first, side) > kBrokenBy)
                return true;
        return false;
    });
}

template bool may_bulge_past_a_limit(Transfers<double>&, const BaseCaseCache&, const std::vector<Bulge>&, int);
template bool may_bulge_past_a_limit(Transfers<Pack>&, const BaseCaseCache&, const std::vector<Bulge>&, int);

}  // namespace atcfast
