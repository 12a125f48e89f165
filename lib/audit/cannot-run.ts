/** A tool cannot do its work with what it was given. The message names the cause and the way out. */
export class CannotRun extends Error {
  override readonly name = 'CannotRun';
}
