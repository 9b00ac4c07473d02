/** What is shown in place of a sensitive value. In a correction it stands for the stored one. */
export const SENSITIVE = '[sensitive]';
