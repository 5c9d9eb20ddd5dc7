import js from "@eslint/js";

export default [
  js.configs.recommended,
  {
    rules: {
      // tsc finds these, and knows the browser's globals.
      "no-undef": "off",
      eqeqeq: "error",
      "prefer-const": "error",
    },
  },
];
