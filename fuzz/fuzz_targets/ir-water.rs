#![no_main]

meterd_fuzz::target!("ir-water");
