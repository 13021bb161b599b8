// Writing the tables of a setup as TOML. The server reads it.

/** @typedef {Record<string, any>} Table */

/** @param {unknown} value */
function isTable(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** @param {string} key */
function formatKey(key) {
  return /^[\w-]+$/.test(key) ? key : JSON.stringify(key);
}

/** @param {any} value @returns {string} */
function formatValue(value) {
  if (Array.isArray(value)) return `[${value.map(formatValue).join(", ")}]`;
  return isTable(value) ? `{ ${formatPairs(value).join(", ")} }` : JSON.stringify(value);
}

/** @param {Table} table */
function formatPairs(table) {
  return Object.entries(table).map(([key, value]) => `${formatKey(key)} = ${formatValue(value)}`);
}

/**
 * Write a setup, under the remarks with which its `earlier` text began.
 * @param {Table} tables @param {string} earlier
 */
export function formatSetup(tables, earlier) {
  /** @type {Table} */
  const head = {};
  const parts = Object.entries(tables).flatMap(([key, value]) => {
    if (isTable(value)) return [[`[${formatKey(key)}]`, ...formatPairs(value)]];
    if (Array.isArray(value) && value.length && value.every(isTable)) {
      return value.map((table) => [`[[${formatKey(key)}]]`, ...formatPairs(table)]);
    }
    head[key] = value;
    return [];
  });
  const remarks = earlier.match(/^(#.*\r?\n)*/)?.[0] ?? "";
  const blocks = [formatPairs(head), ...parts].filter(({ length }) => length);
  return `${remarks}${blocks.map((lines) => lines.join("\n")).join("\n\n")}\n`;
}
