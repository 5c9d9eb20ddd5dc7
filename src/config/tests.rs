use super::*;

#[test]
fn a_gateway_needs_only_its_name() {
    let text = "[gateway]\nname = \"north\"\n[bus.a]\nport = \"/dev/ttyUSB0\"\ntimeout = \"1.5s\"";
    let inventory = from_text(text, Path::new("/etc/meterd/meterd.toml")).unwrap();
    assert_eq!(inventory.broker.client_id, "meterd-north");
    assert_eq!(inventory.publishing.base_topic, "meterd/north");
    let wrong = from_text(text.replace("port", "prot"), Path::new("m.toml")).unwrap_err();
    assert!(wrong.to_string().contains("m.toml:4: [bus.a] unknown key \"prot\""), "{wrong}");
}
