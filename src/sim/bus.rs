//! Simulated meters on one wire, and its faults: a request in, timed pieces out. No I/O, no clock.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;

use super::faults::{FaultKind, FaultRule, When};
use super::{Device, Moment, Specimen, forgery};

/// Bytes to deliver, each piece this long after the one before.
pub type Pieces = Vec<(Duration, Vec<u8>)>;

const TURNAROUND: Duration = Duration::from_millis(5);
const BYTE_AT_1200_BAUD: Duration = Duration::from_micros(8333);
/// How long an unplugging or a jam lasts that a request has set off.
const OUTAGE: Duration = Duration::from_secs(5);
/// A jam is this many bytes at this distance: about 9600 baud.
const JAM_PIECE: (Duration, usize) = (Duration::from_millis(50), 48);

/// A meter on a [`Bus`].
pub struct Member {
    pub name: &'static str,
    pub protocol: &'static str,
    pub device: Box<dyn Device>,
    /// How long its host waits for an answer.
    pub timeout: Duration,
    /// The register that [`FaultKind::Hole`] takes away. Without one, that fault picks its own.
    pub hole: Option<u16>,
}

impl Member {
    pub fn new(specimen: &Specimen, timeout: Duration) -> Self {
        let Specimen { name, protocol, device, .. } = *specimen;
        Self { name, protocol, device: device(), timeout, hole: None }
    }
}

pub struct Bus {
    members: Vec<Member>,
    dice: Dice,
    is_mute: bool,
    unplugged_until: Duration,
    jammed_until: Duration,
}

/// Decides which faults strike.
struct Dice {
    rules: Vec<FaultRule>,
    rng: Rng,
    struck: BTreeSet<FaultKind>,
}

impl Dice {
    /// At a request to `member`.
    fn roll(&mut self, kind: FaultKind, member: &Member, now: Moment) -> bool {
        let rules = self.rules.iter().filter(|rule| rule.kind == kind);
        let mut rules = rules.filter(|rule| rule.applies_to(member.name, member.protocol));
        let strikes = rules.any(|rule| match rule.when {
            When::Share(share) => self.rng.f64() < share,
            schedule => schedule.is_scheduled_at(now.elapsed),
        });
        self.struck.extend(strikes.then_some(kind));
        strikes
    }

    /// Between requests, when only a schedule can strike.
    fn is_scheduled(&mut self, kind: FaultKind, member: &Member, now: Moment) -> bool {
        let strikes = self.rules.iter().any(|rule| {
            rule.kind == kind
                && rule.applies_to(member.name, member.protocol)
                && rule.when.is_scheduled_at(now.elapsed)
        });
        self.struck.extend(strikes.then_some(kind));
        strikes
    }
}

impl Bus {
    pub fn new(members: Vec<Member>, rules: &[FaultRule], seed: u64) -> Self {
        let mut rules = rules.to_vec();
        // A fault of the bus is rolled once, for the first member.
        rules.retain(|rule| members.iter().any(|m| rule.applies_to(m.name, m.protocol)));
        rules.iter_mut().filter(|rule| rule.kind.is_of_the_bus()).for_each(|r| r.meter = None);
        Self {
            members,
            dice: Dice { rules, rng: Rng::with_seed(seed), struck: BTreeSet::new() },
            is_mute: false,
            unplugged_until: Duration::ZERO,
            jammed_until: Duration::ZERO,
        }
    }

    /// What comes back for a whole request.
    pub fn hear(&mut self, request: &[u8], now: Moment) -> Pieces {
        if self.roll(FaultKind::Unplug, now) {
            self.unplugged_until = now.elapsed + OUTAGE;
        }
        self.is_mute |= self.roll(FaultKind::Mute, now);
        if self.is_mute || !self.is_plugged(now) || now.elapsed < self.jammed_until {
            return Pieces::new();
        }
        if self.roll(FaultKind::Endless, now) {
            return self.jam(now);
        }
        let mut pieces = Pieces::new();
        if self.roll(FaultKind::Echo, now) {
            pieces.push((Duration::ZERO, request.to_vec()));
        }
        for member in &mut self.members {
            let answer = member.device.hear(request, now);
            if !answer.is_empty() {
                let refusal = forgery::refusal(member.protocol, request, &mut member.hole);
                let refusal = refusal.filter(|_| self.dice.roll(FaultKind::Hole, member, now));
                pieces.extend(deliver(refusal.unwrap_or(answer), member, &mut self.dice, now));
            }
        }
        pieces
    }

    /// What comes unasked. To be called a few times a second while the line is idle.
    pub fn speak(&mut self, now: Moment) -> Pieces {
        self.is_mute |= self.is_scheduled(FaultKind::Mute, now);
        if self.is_mute || now.elapsed < self.jammed_until {
            return Pieces::new();
        }
        if self.is_scheduled(FaultKind::Endless, now) {
            return self.jam(now);
        }
        let mut pieces = Pieces::new();
        for member in &mut self.members {
            let frame = member.device.speak(now);
            if !frame.is_empty() {
                pieces.extend(deliver(frame, member, &mut self.dice, now));
            }
        }
        pieces
    }

    pub fn is_plugged(&mut self, now: Moment) -> bool {
        now.elapsed >= self.unplugged_until && !self.is_scheduled(FaultKind::Unplug, now)
    }

    /// The host has opened the port, which revives a mute adapter.
    pub fn opened(&mut self) {
        self.is_mute = false;
    }

    /// The faults that have struck since the last call.
    pub fn take_struck(&mut self) -> BTreeSet<FaultKind> {
        std::mem::take(&mut self.dice.struck)
    }

    fn roll(&mut self, kind: FaultKind, now: Moment) -> bool {
        self.members.first().is_some_and(|member| self.dice.roll(kind, member, now))
    }

    fn is_scheduled(&mut self, kind: FaultKind, now: Moment) -> bool {
        self.members.first().is_some_and(|member| self.dice.is_scheduled(kind, member, now))
    }

    fn jam(&mut self, now: Moment) -> Pieces {
        self.jammed_until = now.elapsed + OUTAGE;
        let (gap, len) = JAM_PIECE;
        let piece = |_| (gap, (0..len).map(|_| self.dice.rng.u8(..)).collect());
        (0..OUTAGE.as_millis() / gap.as_millis()).map(piece).collect()
    }
}

/// What becomes of a member's answer on its way.
fn deliver(mut bytes: Vec<u8>, member: &Member, dice: &mut Dice, now: Moment) -> Pieces {
    let strikes = |dice: &mut Dice, kind| dice.roll(kind, member, now);
    if strikes(dice, FaultKind::Dead) {
        return Pieces::new();
    }
    let foreign = match strikes(dice, FaultKind::Foreign) {
        true => forgery::from_stranger(member.protocol, &bytes),
        false => None,
    };
    if strikes(dice, FaultKind::Short) {
        bytes = forgery::shortened(member.protocol, &bytes, dice.rng.usize(1..=3)).unwrap_or(bytes);
    }
    if strikes(dice, FaultKind::Checksum) {
        let index = dice.rng.usize(..bytes.len());
        bytes[index] ^= 1 << dice.rng.u8(..8);
    }
    if strikes(dice, FaultKind::Noise) {
        bytes = [noise(&mut dice.rng), bytes, noise(&mut dice.rng)].concat();
    }
    let mut pieces = if strikes(dice, FaultKind::Slow) {
        bytes.chunks(4).map(|chunk| (4 * BYTE_AT_1200_BAUD, chunk.to_vec())).collect()
    } else if strikes(dice, FaultKind::Pieces) {
        cut_up(bytes, &mut dice.rng)
    } else {
        vec![(TURNAROUND, bytes)]
    };
    if strikes(dice, FaultKind::Late)
        && let Some((delay, _)) = pieces.first_mut()
    {
        *delay = member.timeout * 3 / 2;
    }
    pieces.splice(..0, foreign.map(|frame| (TURNAROUND, frame)));
    pieces
}

/// What a line gives as its drivers switch on and off.
fn noise(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(1..=3)).map(|_| if rng.bool() { 0x00 } else { 0xFF }).collect()
}

fn cut_up(mut bytes: Vec<u8>, rng: &mut Rng) -> Pieces {
    let mut cuts: Vec<_> = (0..rng.usize(1..=4)).map(|_| rng.usize(..bytes.len())).collect();
    cuts.push(0);
    cuts.sort_unstable();
    cuts.dedup();
    let cut_off = |cut: &usize| (Duration::from_millis(rng.u64(16..=50)), bytes.split_off(*cut));
    let mut pieces: Pieces = cuts.iter().rev().map(cut_off).collect();
    pieces.reverse();
    pieces
}
