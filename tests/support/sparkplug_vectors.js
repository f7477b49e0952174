// Writes sparkplug_vectors.json with Eclipse Tahu's encoder, which shares no code with Greenshift:
//   npm install sparkplug-payload@1.0.3 && node sparkplug_vectors.js > sparkplug_vectors.json
const codec = require("sparkplug-payload").get("spBv1.0");
const timestamp = 1798000000000;
const birthNumber = (value) => ({ name: "bdSeq", type: "UInt64", value });
const rebirth = (value) => ({ name: "Node Control/Rebirth", type: "Boolean", value });
const state = (value, more) => ({ alias: 3, type: "Int32", value, ...more });
const named = (type, value) => [{ name: "State", type, value }];
const press = (value, alias) => [
    { name: "Barrel/Temperature", alias: alias + 1, type: "Float", value: 231.5 },
    { name: "Status/StateCurrent", alias, type: "Int32", value, timestamp: timestamp - 86400000 },
];
const metrics = {
    node_birth: [birthNumber(4), rebirth(false)],
    node_death: [birthNumber(4)],
    earlier_death: [birthNumber(3)],
    birth: press(6, 3),
    birth_aborted: press(9, 3),
    birth_with_other_aliases: press(6, 2),
    aborted: [state(9)],
    executing: [state(6)],
    temperature: [{ alias: 4, type: "Float", value: 233 }],
    historical: [state(9, { isHistorical: true })],
    stale: [state(9, { properties: { Quality: { type: "Int32", value: 500 } } })],
    good: [state(9, { properties: { Quality: { type: "Int32", value: 192 } } })],
    batch: [state(6, { timestamp: timestamp + 9000 }), state(9, { timestamp: timestamp + 1000 })],
    nothing: [],
    template: [{ name: "Status", type: "Template", value: {
        isDefinition: false, templateRef: "PackML", metrics: [{ name: "StateCurrent", type: "Int32", value: 9 }],
    } }],
    rebirth: [{ ...rebirth(true), timestamp }],
    Int8: named("Int8", -2),
    Int16: named("Int16", -2),
    Int32: named("Int32", -2),
    Int64: named("Int64", -2),
    UInt32: named("UInt32", 4000000000),
    Float: named("Float", 2.5),
    Double: named("Double", 2.5),
    Boolean: named("Boolean", false),
    String: named("String", "Störung"),
    null: named("String", null),
};
const hex = (list) => Buffer.from(codec.encodePayload({ timestamp, metrics: list })).toString("hex");
const vectors = Object.fromEntries(Object.entries(metrics).map(([name, list]) => [name, hex(list)]));
console.log(JSON.stringify(vectors, null, 1));
