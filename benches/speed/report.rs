//! Figures as Markdown.

pub fn median(samples: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).copied()
}

/// Taken round by round, so that the machine's moods cancel out.
pub fn median_ratio(above: &[f64], below: &[f64]) -> Option<f64> {
    median(above.iter().zip(below).map(|(above, below)| above / below))
}

/// Three significant digits, with thousands set apart.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.2e}").parse().expect("it was a number");
    let decimals = [100.0, 10.0].iter().filter(|bound| rounded.abs() < **bound).count();
    let mut text = format!("{rounded:.decimals$}");
    if decimals == 0 {
        let digits = usize::from(rounded < 0.0) + 1..text.len().saturating_sub(2);
        digits.rev().step_by(3).for_each(|at| text.insert(at, ','));
    }
    text
}

pub fn cell(value: Option<f64>, unit: &str) -> String {
    value.map_or_else(|| "-".into(), |value| number(value) + unit)
}

/// Starts a table whose other columns hold figures.
pub fn head(first: &str, others: impl IntoIterator<Item = impl Into<String>>) {
    let others = Vec::from_iter(others.into_iter().map(Into::into));
    println!();
    line(first, others.iter().cloned());
    println!("|---|{}", "--:|".repeat(others.len()));
}

pub fn line(title: &str, cells: impl IntoIterator<Item = String>) {
    println!("| {title} | {} |", Vec::from_iter(cells).join(" | "));
}
