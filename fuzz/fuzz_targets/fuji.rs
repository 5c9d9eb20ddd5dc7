#![no_main]

meterd_fuzz::target!("fuji");
