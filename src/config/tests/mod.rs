use super::*;

/// Each case replaces a text in `good`, and names the line and words of the mistake.
pub fn assert_mistakes(
    good: &str,
    mistakes_in: impl Fn(&str) -> Option<Mistakes>,
    cases: &[(&str, &str, usize, &str)],
) {
    assert_eq!(mistakes_in(good).map(|mistakes| mistakes.to_string()), None);
    let misses = cases.iter().filter_map(|(right, wrong, line, words)| {
        assert!(good.contains(right), "{right}");
        let found = mistakes_in(&good.replacen(right, wrong, 1));
        let found = found.map_or("no mistake".into(), |mistakes| mistakes.to_string());
        let place = format!(".toml:{line}: ");
        let is_named = found.lines().any(|text| text.contains(&place) && text.contains(words));
        (!is_named).then(|| format!("{wrong}: wanted {words:?} on line {line}, got {found}"))
    });
    let misses: Vec<_> = misses.collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

/// `good` with seeded damage: a value swapped for an odd one, or a byte for any other.
pub fn mutations(good: &str) -> impl Iterator<Item = Vec<u8>> {
    const ODD_VALUES: &[&str] = &[
        "0",
        "-1",
        "65535",
        "0xFFFFFFFFFFFFFFFFFF",
        "1e400",
        "1e-400",
        "7.9e28",
        "-inf",
        "''",
        "'é€'",
        "'18446744073709551615s 1000ms'",
        "'99999999999999999999EiB'",
        "[]",
        "[[1]]",
        "{}",
        "{ a = [] }",
        "true",
        "2026-03-01",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let lines: Vec<_> = good.lines().filter(|line| !line.starts_with('#')).collect();
    let settings =
        lines.clone().into_iter().filter_map(|line| Some((line, line.split_once('=')?.0)));
    let good = lines.join("\n");
    let swaps: Vec<_> = settings
        .flat_map(|(line, key)| ODD_VALUES.iter().map(move |odd| (line, format!("{key}= {odd}"))))
        .map(|(line, odd)| good.replacen(line, &odd, 1).into_bytes())
        .collect();
    swaps.into_iter().chain((0..200).map(move |_| {
        let mut bytes = good.clone().into_bytes();
        bytes[random.usize(..good.len())] = random.u8(..);
        bytes
    }))
}
