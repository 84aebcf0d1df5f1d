import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

export default defineConfig(
  { ignores: ["target", ".tallygate", "**/dist", "**/.venv"] },
  // The peer's packages are installed only for the benchmark, so its types are not at hand.
  { files: ["bench/peer/*.js"], extends: [js.configs.recommended] },
  {
    files: ["web/**/*.ts", "tests/**/*.ts", "examples/browser/**/*.js"],
    extends: [js.configs.recommended, ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "no-undef": "off", // The type checker knows the globals.
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-floating-promises": [
        "error",
        { allowForKnownSafeCalls: [{ from: "package", package: "node:test", name: "test" }] },
      ],
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Users' text must stay text: clone a template and set textContent.",
        })),
      ],
    },
  },
);
