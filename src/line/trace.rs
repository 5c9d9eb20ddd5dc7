//! The bytes of each exchange as text, for `--trace` and for transcript tests.

use std::fmt::Display;
use std::sync::Arc;

use tokio::time::Instant;

use crate::wire::hex_text;

/// Writes lines such as `0.004 > 01 03 00 04 00 02 85 CA`. The default writes nothing.
#[derive(Clone, Default)]
pub struct Trace(Option<(Instant, Arc<Sink>)>);

type Sink = dyn Fn(String) + Send + Sync;

impl Trace {
    pub fn to(sink: impl Fn(String) + Send + Sync + 'static) -> Self {
        Self(Some((Instant::now(), Arc::new(sink))))
    }

    pub(super) fn sent(&self, bytes: &[u8]) {
        self.frame('>', bytes);
    }

    pub(super) fn received(&self, bytes: &[u8]) {
        self.frame('<', bytes);
    }

    /// Bytes that were passed over; `what` says why.
    pub(super) fn skipped(&self, what: &str, bytes: &[u8]) {
        if self.0.is_some() && !bytes.is_empty() {
            self.remark(format_args!("{what}: {}", hex_text(bytes)));
        }
    }

    pub(super) fn remark(&self, text: impl Display) {
        self.write(' ', text);
    }

    fn frame(&self, direction: char, bytes: &[u8]) {
        if self.0.is_some() {
            self.write(direction, hex_text(bytes));
        }
    }

    fn write(&self, mark: char, text: impl Display) {
        if let Some((start, sink)) = &self.0 {
            sink(format!("{:.3} {mark} {text}", start.elapsed().as_secs_f64()));
        }
    }
}
