/** A reason for which a write can be denied. */
export interface Denial {
  readonly why: string;
  readonly policy?: string;
  /** The engine may stop the write for the same reason before any row is judged, so this one is reported before others. */
  readonly first?: boolean;
}
