const { stderr } = process;
let stage = '';
let last = -Infinity;

/** On a terminal one line is rewritten. In a log, a line is added every few seconds. */
export const progress = {
  stage(name) {
    stage = name;
    last = -Infinity;
  },
  step(text) {
    if (stage === '') return;
    const now = process.uptime();
    const line = `[${Math.round(now)} s] ${stage}: ${text}`;
    if (stderr.isTTY) stderr.write(`\r\x1b[K${line.slice(0, (stderr.columns || 80) - 1)}`);
    else if (now - last >= 5) {
      stderr.write(`${line}\n`);
      last = now;
    }
  },
  clear() {
    if (stderr.isTTY) stderr.write('\r\x1b[K');
  },
};
