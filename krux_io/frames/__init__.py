"""pandas frames and AnnData objects as inputs. Neither library is imported unless the user has done so."""
