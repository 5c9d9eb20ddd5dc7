//! Reads a meter's values by a plan, and works around what the meter refuses.

use std::time::Duration;

use tokio::time::Instant;

use super::holes::{Holes, Kind};
use super::plan::{Block, extent_of};
use super::{Client, ExceptionCode, Extent, Layout, Registers, refusal};
use crate::line::{Fault, Framing, Line};
use crate::meters::Depth;

/// One meter's values. Each is an [`Extent`] that always comes out of one answer, so give a
/// totaliser pair as one.
pub struct Reader {
    client: Client,
    layout: Layout,
    live: Selection,
    full: Selection,
    holes: Holes,
    /// What the meter has ever answered, and so cannot lack. None lies within another.
    given: Vec<Extent>,
}

/// The values of one [`Depth`].
#[derive(Default)]
struct Selection {
    values: Vec<Extent>,
    /// Stands until the holes or the line's speed change.
    plan: Option<(Framing, Vec<Block>)>,
}

impl Reader {
    /// `live` values are read at each poll, `slow` ones at [`Depth::Full`] only.
    pub fn new(client: Client, layout: Layout, live: Vec<Extent>, slow: Vec<Extent>) -> Self {
        let (holes, none) = (Holes::default(), Selection::default);
        let mut reader =
            Self { client, layout, live: none(), full: none(), holes, given: Vec::new() };
        reader.set_values(live, slow);
        reader
    }

    /// For a meter that turns out to have other values. What it has refused stays known.
    pub fn set_values(&mut self, live: Vec<Extent>, slow: Vec<Extent>) {
        let all = [&live[..], &slow].concat();
        self.full = Selection { values: self.layout.normalise(all), plan: None };
        self.live = Selection { values: self.layout.normalise(live), plan: None };
    }

    /// For when another meter has taken this one's place.
    pub fn forget_meter(&mut self) {
        (self.holes, self.given) = (Holes::default(), Vec::new());
        self.drop_plans();
    }

    pub fn requests(&self, framing: Framing, depth: Depth) -> usize {
        self.plan(framing, depth).len()
    }

    pub fn poll_time(&self, framing: Framing, depth: Depth) -> Duration {
        let blocks = self.plan(framing, depth);
        let extents = blocks.iter().filter_map(|block| extent_of(block));
        extents.map(|extent| self.client.read_time(framing, self.layout.data_len(extent))).sum()
    }

    /// Asks in the order of the addresses. What the meter refuses is left out; if that is
    /// everything, the outcome is [`Fault::Refused`].
    pub async fn read(&mut self, line: &mut Line, depth: Depth) -> Result<Registers, Fault> {
        if self.holes.expire(Instant::now()) {
            self.drop_plans();
        }
        let framing = line.settings().framing;
        let blocks = match self.selection(depth).plan.take() {
            Some((planned_for, blocks)) if planned_for == framing => blocks,
            _ => self.plan(framing, depth),
        };
        let mut poll = Poll {
            client: self.client,
            layout: &self.layout,
            line,
            registers: Registers::default(),
            answered: Vec::new(),
            refused: Vec::new(),
            apart: Vec::new(),
        };
        let outcome = poll.run(&blocks).await;
        let Poll { mut registers, answered, refused, apart, .. } = poll;
        self.selection(depth).plan = Some((framing, blocks));
        outcome?;
        if registers.is_empty() && !self.selection(depth).values.is_empty() {
            // That is a meter which is starting up, or the wrong model. Neither has holes.
            self.holes = Holes::default();
            self.drop_plans();
            let code = refused.first().map_or(ExceptionCode::IllegalDataAddress, |(_, code)| *code);
            return Err(refusal("every read (check the inventory's model)", code));
        }
        self.learn(&answered, &refused, &apart);
        let is_failing = |value: &Extent| self.holes.kind(*value) == Some(Kind::Failing);
        registers.failing = refused.iter().map(|(value, _)| *value).filter(is_failing).collect();
        Ok(registers)
    }

    fn learn(&mut self, answered: &[Extent], refused: &[Refusal], apart: &[Extent]) {
        use ExceptionCode::{IllegalDataAddress, IllegalDataValue, IllegalFunction};
        let mut changed = false;
        for block in answered {
            changed |= self.holes.answered(*block);
            if !self.given.iter().any(|given| given.contains(*block)) {
                self.given.retain(|given| !block.contains(*given));
                self.given.push(*block);
            }
        }
        let is_new = |value: &Extent| !self.given.iter().any(|given| given.contains(*value));
        let refused = refused.iter().map(|(value, code)| match code {
            IllegalFunction | IllegalDataAddress | IllegalDataValue if is_new(value) => {
                (*value, Kind::Lacking)
            }
            _ => (*value, Kind::Failing),
        });
        let mut left_out = Vec::new();
        for (extent, kind) in refused.chain(apart.iter().map(|pair| (*pair, Kind::Between))) {
            if self.holes.kind(extent) != Some(kind) {
                changed = true;
                if self.holes.note(extent, kind, Instant::now()) && kind != Kind::Between {
                    left_out.push(extent.to_string());
                }
            }
        }
        if !left_out.is_empty() {
            tracing::warn!("the meter refuses {}: the rest is read", left_out.join(", "));
        }
        if changed {
            self.drop_plans();
        }
    }

    fn plan(&self, framing: Framing, depth: Depth) -> Vec<Block> {
        let all = if depth == Depth::Live { &self.live.values } else { &self.full.values };
        let is_asked = |value: &Extent| self.holes.kind(*value) != Some(Kind::Lacking);
        self.layout.plan(
            &all.iter().copied().filter(is_asked).collect::<Vec<_>>(),
            |block| self.holes.is_within(block),
            |data_len| self.client.read_time(framing, data_len),
        )
    }

    fn selection(&mut self, depth: Depth) -> &mut Selection {
        if depth == Depth::Live { &mut self.live } else { &mut self.full }
    }

    fn drop_plans(&mut self) {
        (self.live.plan, self.full.plan) = (None, None);
    }
}

type Refusal = (Extent, ExceptionCode);

/// One pass through a plan.
struct Poll<'a> {
    client: Client,
    layout: &'a Layout,
    line: &'a mut Line,
    registers: Registers,
    answered: Vec<Extent>,
    /// Values that were refused by themselves.
    refused: Vec<Refusal>,
    /// Neighbours that were given only apart.
    apart: Vec<Extent>,
}

impl Poll<'_> {
    async fn run(&mut self, blocks: &[Block]) -> Result<(), Fault> {
        for block in blocks {
            self.fetch(block).await?;
        }
        // A meter that finished starting up during this poll now gives what it refused.
        if !self.registers.is_empty() {
            for (value, _) in std::mem::take(&mut self.refused) {
                self.fetch(&[value]).await?;
            }
        }
        Ok(())
    }

    /// Halves what is refused, down to single values. Returns whether one request was enough.
    async fn fetch(&mut self, values: &[Extent]) -> Result<bool, Fault> {
        let Some(extent) = extent_of(values) else { return Ok(true) };
        let code = match self.ask(extent).await? {
            Ok(bytes) => {
                self.registers.insert(extent, bytes);
                self.answered.push(extent);
                return Ok(true);
            }
            Err(code) => code,
        };
        let (left, right) = values.split_at(values.len() / 2);
        let (Some(&before), Some(&after)) = (left.last(), right.first()) else {
            self.refused.push((extent, code));
            return Ok(false);
        };
        let halves_came = Box::pin(self.fetch(left)).await? & Box::pin(self.fetch(right)).await?;
        let both_came = [before, after].iter().all(|value| self.registers.bytes(*value).is_some());
        let is_hole_between = match before.gap_to(after) {
            // A hole within a half does not rule out another here.
            Some(gap) if both_came && !halves_came => self.ask(gap).await?.is_err(),
            _ => halves_came,
        };
        if is_hole_between {
            self.apart.push(before.through(after));
        }
        Ok(false)
    }

    async fn ask(&mut self, extent: Extent) -> Result<Result<Vec<u8>, ExceptionCode>, Fault> {
        self.client.try_read(self.line, extent, self.layout.width(extent)).await
    }
}
