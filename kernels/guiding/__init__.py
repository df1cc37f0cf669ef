"""Path guiding: photons that find where light comes from, and sampling the lobes that are fitted to them."""
