// The bounds that one scenario's transfer must keep, in one model.
//
// A limit is left out where the study ignores it, or where its branch is below the cut-off. Otherwise its bound gives
// way to the level at zero transfer, in the same scenario and after the same outage: a broken limit may get no worse,
// and a voltage may always move by the voltage cut-off. A state at zero transfer is solved only once a limit after that
// outage is found beyond its own bound.
#pragma once

#include "opf/base_case.hpp"
#include "opf/contingency_analysis.hpp"
#include "opf/transfer_factors.hpp"

namespace atcfast {

class LimitsInForce final : public BoundsInForce {
public:
    // `x` is the intact state at zero transfer, and must stay there.
    void begin(const Study& study, const BaseCaseCache& base_case, TransferFactors& factors, const Topology& intact,
               std::span<const Reading> violations, Strided x);
    // For a single scenario, after filling `zero_transfer`. All its violations after outages may be known already.
    void begin_contingencies(ContingencyAnalysis& analysis, Interrupt& interrupt, const Violations* known);
    // Takes those after an outage. Once all have been given, an outage that was not has none.
    void record(int outage, std::span<const Reading> violations) { own_.set(outage, violations); }
    void take_as_complete() { known_ = &own_; }
    void take_state_at_zero_transfer(int outage, const View& view, std::span<const Reading> violations);
    // One at zero transfer, whose voltages are within kMostDoubt.
    void keep_rough_state(int outage, const View& view);

    Range of(LimitId id, Range own) override;
    const Reading* held_at(LimitId id, double bound) override;

    // The unchanged case breaks it, and would under the scenario's own rating too.
    bool is_existing(LimitId id, bool above) const;
    bool is_ignored(LimitId id, bool above) const;
    bool is_below_cutoff(LimitId id);
    // Whether a violation at zero transfer makes the ATC 0.
    bool blocks(const Reading& reading);
    bool was_blocking(LimitId id) {
        const Reading* broken = violation(id);
        return broken && blocks(*broken);
    }
    // False if it is surely within the bound in force. This solves nothing.
    bool may_be_broken(Reading reading);
    // Removes the readings, all of one state, that are ignored or below the cut-off.
    void drop_unmonitored(std::vector<Reading>& readings);
    // Then those that are within the bound in force, which the rest get as theirs.
    void keep_broken(std::vector<Reading>& readings);
    // How much further past its own bound a limit is than at zero transfer.
    double worsening(const Reading& reading);
    // False, with diverged_outage set, if one of these has no power flow there.
    bool solves_at_zero_transfer(std::span<const int> outages);
    // Solves together the zero-transfer states that keep_broken() will need for these.
    void look_ahead(std::span<const Analysed> states);

    OperatingPoint zero_transfer;
    bool accepts_violations = false;  // as if every limit that is broken at zero transfer were ignored
    int diverged_outage = kIntact;    // one that turned out to have no power flow at zero transfer

private:
    const Reading* violation(LimitId id);
    // Gives the reading the bound in force.
    bool is_beyond_bound(Reading& reading);
    bool is_voltage(LimitId id) const;
    bool needs_solving(LimitId id) const;
    void solve_at_zero_transfer(std::span<const int> outages);

    const Study* study_ = nullptr;
    const BaseCaseCache* base_case_ = nullptr;
    const Topology* intact_ = nullptr;
    TransferFactors* factors_ = nullptr;
    ContingencyAnalysis* analysis_ = nullptr;
    Interrupt* interrupt_ = nullptr;
    const Violations* known_ = nullptr;
    Violations own_;
    Strided intact_x_;
    std::map<int, std::vector<double>> solved_, rough_;  // by outage: the state, where voltages will be asked for
};

}  // namespace atcfast
