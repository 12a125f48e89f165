/** A fault in how a command was started. Its message is all that the user needs, so it is shown without a stack. */
export class UsageError extends Error {}
