//! What a good poll hands on.

use super::{AlarmFlag, Identity, LogExcerpt, Value};

/// As the meter gave it: the counters are not yet guarded.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    pub values: Vec<Value>,
    pub alarms: Vec<AlarmFlag>,
    /// `None` means unchanged.
    pub identity: Option<Identity>,
    pub excerpts: Vec<LogExcerpt>,
    /// How long ago the main values came.
    pub age: std::time::Duration,
}
