let sending = false;

/** Calls the driver for a statement that its session knows of. */
export function sendKnown<T>(send: () => T): T {
  sending = true;
  try {
    return send();
  } finally {
    sending = false;
  }
}

export function isSendingKnown(): boolean {
  return sending;
}
