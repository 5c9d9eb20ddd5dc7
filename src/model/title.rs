//! Names for people, made of the names of keys and alarms.

/// `path1_velocity` is "Path 1 velocity", and `a_wire_cut` "Input A wire cut".
pub fn title(name: &str) -> String {
    let words: Vec<&str> = name.split(['_', '-']).filter(|word| !word.is_empty()).collect();
    let spelt = words.iter().enumerate().map(|(place, word)| match *word {
        "a" | "b" | "c" | "d" if place == 0 && words.len() > 1 => {
            format!("input {}", word.to_ascii_uppercase())
        }
        "a" | "b" | "ab" | "ba" | "snr" | "csq" | "rsrp" | "rssi" => word.to_ascii_uppercase(),
        _ => with_number_apart(word),
    });
    let text = spelt.collect::<Vec<_>>().join(" ");
    let mut letters = text.chars();
    match letters.next() {
        Some(first) => first.to_uppercase().chain(letters).collect(),
        None => name.into(),
    }
}

/// Short words such as `co2` and `t1` are symbols, and become capitals.
fn with_number_apart(word: &str) -> String {
    let (letters, number) =
        word.split_at(word.trim_end_matches(|c: char| c.is_ascii_digit()).len());
    match (letters.len(), number) {
        (_, "") => word.into(),
        (..=2, _) => word.to_ascii_uppercase(),
        _ => format!("{letters} {number}"),
    }
}
