import js from "@eslint/js";

export default [
  { ignores: [".venv/", "build/", "dist/", "eit-*/", "site/"] },
  js.configs.recommended,
  {
    files: ["eit_fenicsx/**/*.js"],
    rules: {
      "no-undef": "off", // tsc checks names, and knows the browser's
      eqeqeq: "error",
      "max-len": ["error", 100],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => (
          { property, message: "Users' text must stay text." })),
      ],
      "no-restricted-syntax": [
        "error",
        {
          selector: "ExportDefaultDeclaration, ExportAllDeclaration, ExportSpecifier, "
            + "ImportDefaultSpecifier, ImportNamespaceSpecifier, ImportExpression",
          message: "report/modules.py joins only named imports and exported declarations.",
        },
      ],
    },
  },
  {
    files: ["eit_fenicsx/**/drawing/*.js"],
    rules: {
      "no-restricted-imports": [
        "error", { patterns: [{ group: ["../*"], message: "Drawing knows nothing of a page." }] },
      ],
    },
  },
];
