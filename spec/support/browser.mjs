import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];

/** The pages under test are local, so the browser has no business on the network. */
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

function findChromium() {
  const { CHROMIUM_PATH, PATH = '' } = process.env;
  if (CHROMIUM_PATH && !existsSync(CHROMIUM_PATH)) throw new Error(`CHROMIUM_PATH names no file: ${CHROMIUM_PATH}`);
  const candidates = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  return CHROMIUM_PATH || candidates.find((path) => existsSync(path));
}

/**
 * Starts a headless Chromium, from CHROMIUM_PATH or from PATH, and returns Playwright's `Browser` for the caller to
 * close. Undefined if there is none, so that a test can skip; under ESTRELA_REQUIRE_ALL that is an error.
 */
export async function launchBrowser() {
  const executablePath = findChromium();
  if (executablePath) return chromium.launch({ executablePath, args: QUIET });
  if (process.env.ESTRELA_REQUIRE_ALL)
    throw new Error('Chromium is required and missing. Put it on PATH, or set CHROMIUM_PATH.');
  return undefined;
}
