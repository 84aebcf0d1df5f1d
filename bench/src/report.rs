//! The table. A ratio is taken within each round, so that a machine which slows down slows both of its sides.

use std::fmt;

use crate::stats::{Sample, median, quantile, values};

const REACHED: &str = "reached";
const MISSED: &str = "**missed**";

#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    /// In the worst round, where the others are judged by the median.
    NeverOver(f64),
}

pub struct Line<'a> {
    pub work: &'a str,
    pub unit: &'a str,
    pub ours: &'a [Sample],
    pub against: &'a str,
    pub theirs: &'a [Sample],
    pub goal: Goal,
}

impl Line<'_> {
    fn ratios(&self) -> Vec<f64> {
        self.ours.iter().zip(self.theirs).map(|(ours, theirs)| ours.value / theirs.value).collect()
    }

    fn wrong(&self) -> [u64; 2] {
        [self.ours, self.theirs].map(|side| side.iter().map(|sample| sample.wrong).sum())
    }

    /// A wrong reply on either side makes the comparison worthless.
    fn reached(&self) -> bool {
        let ratios = self.ratios();
        let met = match self.goal {
            Goal::AtLeast(goal) => median(&ratios) >= goal,
            Goal::AtMost(goal) => median(&ratios) <= goal,
            Goal::NeverOver(goal) => quantile(&ratios, 1.0) <= goal,
        };
        met && self.wrong() == [0, 0]
    }
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { work, unit, against, .. } = self;
        let ([ours_wrong, theirs_wrong], ratios) = (self.wrong(), self.ratios());
        let [ours, theirs] = [self.ours, self.theirs].map(|side| figure(median(&values(side))));
        let [ratio, least, most] = [median(&ratios), quantile(&ratios, 0.0), quantile(&ratios, 1.0)].map(figure);
        let goal = match self.goal {
            Goal::AtLeast(goal) => format!("≥ {}", figure(goal)),
            Goal::AtMost(goal) => format!("≤ {}", figure(goal)),
            Goal::NeverOver(goal) => format!("always ≤ {}", figure(goal)),
        };
        let verdict = if self.reached() { REACHED } else { MISSED };
        write!(f, "| {work} | {ours}{unit} | {against}: {theirs}{unit} | {ratio} | {least}–{most} | {goal} ")?;
        write!(f, "| {ours_wrong} / {theirs_wrong} | {verdict} |")
    }
}

/// Three digits, or all the whole ones in groups.
pub fn figure(value: f64) -> String {
    match value.abs() {
        ..1.0 => format!("{value:.3}"),
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        _ => {
            let mut text = format!("{value:.0}");
            let first = usize::from(value < 0.0) + 1;
            for at in (first..text.len().saturating_sub(2)).rev().step_by(3) {
                text.insert(at, ',');
            }
            text
        }
    }
}

#[derive(Default)]
pub struct Report {
    lines: Vec<String>,
    notes: Vec<String>,
    wrong: u64,
}

impl Report {
    pub fn add(&mut self, line: Line) {
        eprintln!("  {line}");
        self.wrong += line.wrong().iter().sum::<u64>();
        self.lines.push(line.to_string());
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub fn extend(&mut self, more: Self) {
        self.lines.extend(more.lines);
        self.notes.extend(more.notes);
        self.wrong += more.wrong;
    }

    /// A busy hypervisor can slow either side, so it can make a goal seem reached as well as missed.
    pub fn withhold_verdicts(&mut self) {
        for line in &mut self.lines {
            *line = [REACHED, MISSED].iter().fold(line.clone(), |line, verdict| line.replace(verdict, "**disturbed**"));
        }
    }

    pub fn wrong(&self) -> u64 {
        self.wrong
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "| Work | Ours | Peer or limit | Ratio | Spread | Goal | Wrong replies | Result |")?;
        writeln!(f, "|---|---|---|---|---|---|---|---|")?;
        self.lines.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        writeln!(f)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "- {note}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reached(ours: [Sample; 3], goal: Goal) -> bool {
        let theirs = [10.0, 20.0, 10.0].map(Sample::from);
        Line { work: "", unit: "", ours: &ours, against: "", theirs: &theirs, goal }.reached()
    }

    #[test]
    fn a_goal_is_judged_on_the_ratios_of_the_rounds() {
        let ours = [10.0, 40.0, 50.0].map(Sample::from);
        assert!(reached(ours, Goal::AtLeast(2.0)) && !reached(ours, Goal::AtLeast(2.1)));
        assert!(reached(ours, Goal::AtMost(2.0)) && !reached(ours, Goal::AtMost(1.9)));
        assert!(reached(ours, Goal::NeverOver(5.0)) && !reached(ours, Goal::NeverOver(4.9)));
    }

    #[test]
    fn a_wrong_reply_misses_any_goal() {
        assert!(!reached([Sample { value: 99.0, wrong: 1 }; 3], Goal::AtLeast(1.0)));
    }

    #[test]
    fn a_disturbed_row_neither_reaches_nor_misses() {
        let (mut report, side) = (Report::default(), &[Sample::from(1.0)]);
        for goal in [Goal::AtLeast(1.0), Goal::AtLeast(2.0)] {
            report.add(Line { work: "", unit: "", ours: side, against: "", theirs: side, goal });
        }
        report.withhold_verdicts();
        assert_eq!(report.to_string().matches("| 0 / 0 | **disturbed** |").count(), 2);
    }

    #[test]
    fn figures_keep_three_digits() {
        let figures = [0.5, 12.34, 999.0, 1000.0, -123_456.0, 1_234_567.0].map(figure);
        assert_eq!(figures, ["0.500", "12.3", "999", "1,000", "-123,456", "1,234,567"]);
    }
}
