// Asking the server for what is wanted now, and never for what was wanted on the way.

/**
 * Make a function that runs `work`, one run at a time. Calls during a run ask for one more run.
 * @param {() => Promise<void>} work It reads the current state when it starts.
 */
export function runLatest(work) {
  let isRunning = false, isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}
