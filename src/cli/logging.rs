//! Log lines on standard error, in a form that suits a terminal or the journal.

use std::fmt;
use std::os::fd::AsFd;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, FormattedFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::model::timestamp_text;

/// Only our own lines are shown: a library's could hold a password.
pub fn start() {
    let level = std::env::var("METERD_LOG").ok().and_then(|level| level.parse().ok());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .event_format(Lines { to_journal: writes_to_journal() });
    let ours = Targets::new().with_target("meterd", level.unwrap_or(Level::INFO));
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(ours))
        .ok();
}

/// The variable alone is not enough: a shell under a service inherits it.
fn writes_to_journal() -> bool {
    let (Ok(stream), Ok(stderr)) =
        (std::env::var("JOURNAL_STREAM"), rustix::fs::fstat(std::io::stderr().as_fd()))
    else {
        return false;
    };
    stream == format!("{}:{}", stderr.st_dev, stderr.st_ino)
}

struct Lines {
    /// The journal adds the time itself, and takes the priority from a prefix.
    to_journal: bool,
}

impl<S, N> FormatEvent<S, N> for Lines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let level = *event.metadata().level();
        if self.to_journal {
            let priority = match level {
                Level::ERROR => 3,
                Level::WARN => 4,
                Level::INFO => 6,
                _ => 7,
            };
            write!(line, "<{priority}>")?;
        } else {
            write!(line, "{} {level:5} ", timestamp_text(jiff::Timestamp::now()))?;
        }
        // The innermost span says what the line is about: "meter intake: ".
        if let Some(span) = context.lookup_current()
            && let Some(name) = span.extensions().get::<FormattedFields<N>>()
        {
            write!(line, "{} {name}: ", span.name())?;
        }
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
