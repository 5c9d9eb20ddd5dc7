//! A parsed file that knows on which line each of its keys stands.

use std::cell::OnceCell;
use std::fmt::Display;
use std::path::Path;

use toml::de::DeTable;

use super::report::{Report, Weight};
use super::{Section, Text, syntax};

pub struct Document<'a> {
    pub path: &'a Path,
    pub text: &'a str,
    pub report: &'a Report,
    table: DeTable<'a>,
    line_ends: OnceCell<Vec<usize>>,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a Text, path: &'a Path, report: &'a Report) -> Option<Self> {
        if let Some(line) = text.guessed_line {
            let message = "this line is in a legacy code page and was read as Windows-1252, \
                           which may be the wrong one: save the file as UTF-8";
            report.add(Weight::Clue, path, line, message);
        }
        let text = text.content.as_str();
        let blank = Self { path, text, report, table: DeTable::new(), line_ends: OnceCell::new() };
        match DeTable::parse(text) {
            Ok(table) => Some(Self { table: table.into_inner(), ..blank }),
            Err(error) => {
                let offset = error.span().map_or(0, |span| span.start);
                blank.note(Weight::Mistake, offset, syntax::explain(text, &error));
                None
            }
        }
    }

    pub fn root(&'a self) -> Section<'a> {
        Section::root(self, &self.table)
    }

    pub fn note(&self, weight: Weight, offset: usize, message: impl Display) {
        self.report.add(weight, self.path, self.line_at(offset), message);
    }

    pub fn line_at(&self, offset: usize) -> usize {
        let find_ends = || self.text.match_indices('\n').map(|(end, _)| end).collect();
        self.line_ends.get_or_init(find_ends).partition_point(|end| *end < offset) + 1
    }
}
