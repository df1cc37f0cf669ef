"""From a film's samples to a frame: refining, judging noise, developing, the passes and denoising."""
