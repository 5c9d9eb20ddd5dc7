//! A captured frame taken apart, for `meterd decode`.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Explanation {
    /// One line: "Answer of meter 1 with 2 registers".
    pub summary: String,
    /// In the frame's order.
    pub fields: Vec<Field>,
    pub checksum: Verdict,
    /// What was not understood, a sentence each.
    pub unexplained: Vec<String>,
    /// How many bytes the frame takes; what follows is explained as the next frame.
    pub len: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub bytes: Vec<u8>,
    pub meaning: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Verdict {
    Good,
    Wrong {
        expected: Vec<u8>,
    },
    /// The frame has none, or ends before it.
    #[default]
    Absent,
}

impl Verdict {
    pub fn of(found: &[u8], expected: &[u8]) -> Self {
        if found == expected { Self::Good } else { Self::Wrong { expected: expected.to_vec() } }
    }
}

impl Explanation {
    /// Adds the frame's next field, and counts its bytes into `len`.
    pub fn push(&mut self, name: impl Into<String>, bytes: &[u8], meaning: impl Into<String>) {
        self.len += bytes.len();
        self.fields.push(Field {
            name: name.into(),
            bytes: bytes.to_vec(),
            meaning: meaning.into(),
        });
    }
}
