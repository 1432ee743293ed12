//! Test support for Sealog: [`Assertions`] on what an application has audited, a clock that tests
//! control, a store that fails on demand, and the conformance suite that every store must pass.
//!
//! To check a store of your own, describe how to make an empty one and expand the suite in a test
//! file:
//!
//! ```
//! use sealog::{RingStore, store::async_trait};
//!
//! struct Ring(RingStore);
//!
//! #[async_trait]
//! impl sealog_testkit::Backend for Ring {
//!     type Store = RingStore;
//!
//!     async fn create() -> Self {
//!         Ring(RingStore::new())
//!     }
//!
//!     async fn open(&self) -> RingStore {
//!         self.0.clone()
//!     }
//! }
//!
//! sealog_testkit::conformance_tests!(Ring);
//! # fn main() {}
//! ```

mod assertions;
mod clock;
#[doc(hidden)]
pub mod conformance;
mod faulty;

use sealog::store::{Store, async_trait};

pub use self::{
    assertions::{Assertions, test_log},
    clock::FixedClock,
    faulty::FaultyStore,
};

/// A place where a store keeps one log, such as a file or a schema.
#[async_trait]
pub trait Backend: Send + Sync + Sized + 'static {
    /// The store under test. It must be able to hold 5,000 entries.
    type Store: Store;

    /// Whether the tests can run here. Say why not before answering `false`.
    fn is_available() -> bool {
        true
    }

    /// A new, empty place. Dropping it may clean up.
    async fn create() -> Self;

    /// A new handle on the place, as another process or a restart would get.
    async fn open(&self) -> Self::Store;
}

/// Expands to one `#[test]` for each rule that a store must keep, given its [`Backend`].
#[macro_export]
macro_rules! conformance_tests {
    ($backend:ty) => {
        $crate::conformance_tests! { $backend:
            appending::concurrent_writers_make_one_chain,
            appending::chain_goes_on_after_a_restart,
            appending::clock_may_stand_still_or_go_back,
            appending::numbers_keep_their_values,
            appending::any_string_is_stored_and_found,
            appending::long_text_is_cut_and_marked,
            appending::large_events_are_stored,
            appending::batch_is_all_or_nothing,
            appending::bad_event_fails_alone,
            appending::retry_gets_the_first_receipt,
            appending::lost_reply_doubles_nothing,
            appending::dropped_append_is_still_written,
            appending::shutdown_drains_a_slow_store,
            reading::queries_agree_with_a_plain_scan,
            reading::cursor_is_stable_while_the_log_grows,
            reading::snapshot_neither_changes_nor_blocks,
            reading::verifying_during_appends_raises_no_alarm,
            reading::ranges_verify_and_say_which,
            reading::dates_and_checkpoints_narrow_a_verification,
            reading::exports_verify_offline,
            reading::tenant_handle_reaches_no_other_tenant,
            tampering::cut_tail_fails_against_saved_checkpoint,
            tampering::only_a_chained_entry_excuses_a_gap,
            tampering::erasure_entry_explains_its_parts_in_any_selection,
            tampering::each_altered_column_is_found_at_its_entry,
            tampering::moved_entries_are_found,
            tampering::removed_or_foreign_signatures_are_never_valid,
            tampering::unknown_fields_are_valid_and_newer_versions_unproven,
            tampering::planted_entry_does_not_swallow_an_event,
            tampering::backdated_entries_do_not_shrink_a_range_of_dates,
            tampering::writer_refuses_a_forged_head,
            tampering::writer_refuses_a_rolled_back_head,
            tampering::signing_starts_only_when_asked,
            attesting::proofs_hold_against_present_and_earlier_checkpoints,
            attesting::no_proof_is_given_for_another_history,
            attesting::marks_are_kept_replaced_and_removed,
            attesting::either_key_verifies_every_tenant_after_a_handover,
            attesting::retired_key_signs_nothing_that_counts,
            attesting::instance_with_the_old_key_is_refused_or_moves_on,
            attesting::handover_during_appends_leaves_no_chain_behind,
            attesting::handover_happens_whole_or_not_at_all,
            attesting::forged_chain_is_left_out_of_a_handover,
            attesting::retired_key_gains_nothing_from_another_log_name,
            acknowledging::acknowledged_fault_stays_shown_and_a_new_one_is_new,
            acknowledging::each_kind_of_damage_can_be_acknowledged,
            acknowledging::acknowledged_gap_hides_no_other_change,
            acknowledging::restored_log_goes_on_only_as_a_successor,
            acknowledging::successor_follows_a_forged_head_under_a_later_key,
            acknowledging::one_lost_entry_costs_no_other_its_proof,
            removing::hold_stops_pruning_until_it_is_released,
            removing::size_limit_takes_the_oldest_and_yields_to_holds,
            removing::erased_person_is_gone_and_old_checkpoints_hold,
            removing::hold_on_a_person_reaches_later_tenants,
            removing::removal_buries_no_tampering,
            removing::planted_release_frees_nothing,
            removing::failed_removal_loses_nothing_and_is_finished_next_time,
            removing::verifying_during_removals_raises_no_alarm,
            removing::hidden_hold_stops_removal_in_every_tenant,
            forwarding::mark_is_replaced_by_only_one_of_several,
            forwarding::copy_verifies_across_restarts_and_a_change_of_key,
            forwarding::refused_entry_blocks_nothing_and_can_be_sent_again,
            forwarding::pruning_waits_for_destinations,
            forwarding::selection_verifies_as_far_as_it_goes,
            forwarding::stuck_destination_holds_up_no_append_and_no_other,
            forwarding::one_instance_serves_and_another_takes_over,
        }
    };
    ($backend:ty: $($module:ident::$case:ident,)+) => {$(
        #[test]
        fn $case() {
            $crate::conformance::run::<$backend>($crate::conformance::$module::$case::<$backend>());
        }
    )+};
}
